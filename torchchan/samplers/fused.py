"""Steps 4 to 10 through the kernels, which give what the plain forms give, to rounding.

The native ones do not serve on a GPU, or if a gradient is needed. Each `fused_` function then returns None.
"""

import torch
from torch import Tensor

from .._core.geometry import SPEED_OF_LIGHT
from .._kernels import compiled_draw, native
from ..drops.drop import Clusters, LargeScale, Rays
from ..options import blockage, randomness, variables
from ..options.context import ClusterDraw, DropContext


def fused_large_scale(
    random: randomness.RandomSource, index: randomness.LinkIndex, distance: Tensor, *moments: Tensor
) -> LargeScale | None:
    """Step 4 without spatial consistency. The `moments` are the table's mean, std and root."""
    if random.consistent or index.layer is None or not native.serves(distance):
        return None
    waves = random.site_waves(variables.LARGE_SCALE, index, distance.shape[-1]), random.sinusoids.wavenumber
    results = native.run("large_scale", [*waves, index.position, index.layer, distance, *moments])
    return None if results is None else LargeScale(*results[0].unbind())


def fused_clusters(context: DropContext) -> ClusterDraw | None:
    """What `draw_clusters` returns."""
    state, table, random, lsp = context.state, context.table, context.random, context.state.links.lsp
    if not native.serves(lsp.ds):
        return None
    index, slots = context.link_index, (table.used.shape[-1],)
    drawn = (variables.DELAY, variables.SHADOWING, variables.ANGLE_SIGN, variables.ANGLE_JITTER)
    inputs = [random.draw(variable, index, slots) for variable in drawn]
    inputs += [lsp.ds, lsp.k_db, lsp.asd, lsp.asa, lsp.zsd, lsp.zsa, state.links.los_vector]
    inputs += [state.zod_offset, state.indoor, state.has_los_ray, table.r_tau, table.zeta_db, table.scaling, table.used]
    results = native.run("clusters", inputs, (float(context.scenario._laplacian_azimuths), float(random.consistent)))
    if results is None:
        return None
    delay, power, angles, order, least_delay, shadowing_db, c_tau = results
    return ClusterDraw(Clusters(delay, power, angles.movedim(0, -1)), order, least_delay, shadowing_db, c_tau)


def fused_rays(context: DropContext) -> Rays | None:
    """What `build_rays` returns."""
    state, table, offsets, clusters = context.state, context.table, context.ray_offsets, context.cluster_draw.clusters
    if not native.serves(clusters.angles):
        return None
    inputs = [offsets.cluster, offsets.delay, offsets.amplitude, offsets.angles, offsets.xpr, offsets.phase]
    inputs += [clusters.delay, clusters.power, clusters.angles]
    inputs += [state.links.lsp.k_db, state.has_los_ray, state.mean, state.exact_vector.double()]
    inputs += [table.c_ds, table.c_asd, table.c_asa, table.c_zsa, table.xpr_mean_db, table.xpr_std_db]
    scenario = context.scenario
    results = native.run(
        "rays", inputs, (0.0 if scenario.spec == "36.873" else scenario.carrier_frequency / SPEED_OF_LIGHT,)
    )
    if results is None:
        return None
    delay, angles, *matrices = results
    magnitude, phase = (part.view(2, 2, *part.shape[1:]).permute(2, 3, 4, 5, 6, 0, 1) for part in matrices)
    return Rays(delay=delay, cluster=offsets.cluster, angles=angles.movedim(0, -1), magnitude=magnitude, phase=phase)


def _independent(distribution: str, shape: tuple[int, ...], like: Tensor, generator: torch.Generator | None) -> Tensor:
    is_long = generator is None and len(shape) > 4  # Several values for each cluster, or one for each ray or wave
    values = compiled_draw(distribution, shape, like) if is_long else None
    return randomness.independent(distribution, shape, like, generator) if values is None else values


def _ray_amplitudes(zenith: Tensor, azimuth: Tensor, offsets: Tensor, *rest: Tensor) -> Tensor:
    fused = native.run("screens", [zenith, azimuth, offsets.movedim(0, -2), *rest])
    return blockage.ray_amplitudes(zenith, azimuth, offsets, *rest) if fused is None else fused[0]


SHORTCUTS = {"independent": _independent, "ray_amplitudes": _ray_amplitudes}
"""For `RandomSource.faster`, since options do not call the kernels themselves."""
