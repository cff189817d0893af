"""Where the campaigns' set-up differs from the library's defaults."""

import pytest
import torch

import torchchan as tc
from torchchan.calibration import Case, Settings, release19, setups


@pytest.mark.parametrize("state", ["los", "nlos", "o2i"])
def test_phase_2_has_the_zenith_scaling_of_v12_0(state):
    """On equal draws, cluster ZOAs about their centre go inversely with C_theta of (7.3-15), but for the jitter Y_n."""
    layout = tc.SingleSector(indoor_share=float(state == "o2i"), los=state == "los")
    scenarios = setups.scenario(Case("36.873-phase2", "UMa", 2), Settings()), tc.UMa(2e9, "36.873")
    early, late = (tc.ChannelSampler(one, layout)(400, generator=Settings().generator()) for one in scenarios)
    assert early.clusters.aoa.equal(late.clusters.aoa)

    power, k_db = late.clusters.power.clone(), late.lsp.k_db[..., None]
    kept, (early_c, late_c) = power > 0, (1.178, 1.1918) if state == "nlos" else (1.104, 1.04)
    if state == "los":
        power[..., :1] += 10 ** (k_db / 10)
        kept &= power.argmax(-1, keepdim=True) == 0
        early_c = early_c * (1.3086 + 0.0339 * k_db - 0.0077 * k_db**2 + 0.0002 * k_db**3)
        late_c = late_c * (1.35 + 0.0202 * k_db - 0.0077 * k_db**2 + 0.0002 * k_db**3)
    expected = late.lsp.zsa[..., None] * (power / power.amax(-1, keepdim=True)).log() * (1 / early_c - 1 / late_c)
    moved = early.clusters.zoa - late.clusters.zoa
    torch.testing.assert_close(moved[kept].abs(), expected[kept].abs(), atol=1e-4, rtol=1e-3)


def test_release_19s_minimum_distance_ends_at_the_wall():
    case, settings = Case("38.901-r19-large-scale", "UMi", 7), Settings()
    topology = release19._layout(case, settings, 1)(
        500, setups.scenario(case, settings), generator=settings.generator()
    )
    d2d = (topology.ut_position[:, None] - topology.bs_position[:, :, None])[..., :2].norm(dim=-1).amin(1)
    to_wall = (d2d - topology.indoor_distance)[topology.indoor]
    assert 10 - 1e-3 <= to_wall.min() < 11 and 10 - 1e-3 <= d2d[~topology.indoor].min() < 13
    assert float(topology.indoor_distance.mean()) == pytest.approx(25 / 3, abs=0.4)
