"""Where users go, for `Mobility`."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from .._core import checks
from .._core.record import Record
from .topology import Topology

MAX_STEPS = 2**20


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Trajectory(Record):
    """Positions at each snapshot of a sampler's `Mobility`, which sets the time between them.

    Velocities follow from the positions. Pass float64 where a step is under a millimetre or so, as float32 would
    round it; the sampler casts after it takes the differences.

    Args:
        topology: the network. What is given here replaces its fields.
        ut_position: [B, step, ut, 3] in m, two steps or more.
        ut_orientation: [B, step, ut, 3] in radians.
        bs_position: [B, step, bs, 3] in m, where the other end moves too.
        validate: false skips the checks, which wait for the device.
    """

    topology: Topology
    ut_position: Tensor
    ut_orientation: Tensor | None
    bs_position: Tensor | None

    def __init__(
        self,
        topology: Topology,
        ut_position: Tensor,
        ut_orientation: Tensor | None = None,
        bs_position: Tensor | None = None,
        *,
        validate: bool = True,
    ) -> None:
        tracks = {"ut_position": ut_position, "ut_orientation": ut_orientation, "bs_position": bs_position}
        longest = 0.0
        if validate:
            batch, num_bs, num_ut = checks.instance("topology", topology, Topology, "tc.Topology(...)").shape
            steps = checks.tensor("ut_position", ut_position, "m", (batch, "step", num_ut, 3)).shape[1]
            checks.count("the number of steps in ut_position", steps, 2, MAX_STEPS)
            for name, value in tracks.items():
                if value is not None:
                    shape = (batch, steps, num_bs if name == "bs_position" else num_ut, 3)
                    unit = "radians" if name == "ut_orientation" else "m"
                    tracks[name] = track = checks.tensor(name, value, unit, shape).to(topology.ut_position.device)
                    if unit == "m" and checks.has_values(track):
                        longest = max(longest, float(track.detach().diff(dim=1).norm(dim=-1).max()))
            # Every snapshot must be a sound topology.
            ends = {name: tracks[name] for name in ("bs_position", "ut_position")}
            Topology(
                *(
                    getattr(topology, name).repeat_interleave(steps, 0) if track is None else track.flatten(0, 1)
                    for name, track in ends.items()
                )
            )
        for name, field in {"topology": topology, **tracks, "_longest_step": longest}.items():
            object.__setattr__(self, name, field)

    @classmethod
    def _build(cls, fields: dict[str, Any]) -> "Trajectory":
        return cls(**fields, validate=False)

    def to(self, *args: Any, **kwargs: Any) -> "Trajectory":
        moved = super().to(*args, **kwargs)
        object.__setattr__(moved, "_longest_step", vars(self)["_longest_step"])
        return moved

    @property
    def num_steps(self) -> int:
        return self.ut_position.shape[1]
