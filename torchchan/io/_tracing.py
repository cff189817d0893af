"""What the readers of ray traces share."""

import numpy as np
import torch

from ..drops.topology import Topology


def site_topology(bs_position: np.ndarray, ut_position: np.ndarray, los: np.ndarray, **fields: np.ndarray) -> Topology:
    """One sample for each user `[N, 3]`, with all BSs `[bs, 3]`, and `los` `[N, bs]`.

    Further `fields` are `[bs, 3]` if their name begins with "bs", and else `[N, 3]` or `[3]`. A map's origin need not
    be on the ground, so heights are not checked.
    """
    count, num_bs = los.shape
    zero = np.zeros(3)
    given = {"bs_orientation": zero, "ut_orientation": zero, "ut_velocity": zero, **fields}
    tensors = {}
    for name, value in {"bs_position": bs_position, "ut_position": ut_position, **given}.items():
        tensor = torch.from_numpy(np.require(value, np.float64, ("C", "W")))
        tensors[name] = tensor.expand(count, num_bs, 3) if name.startswith("bs") else tensor.expand(count, 3)[:, None]
    return Topology(**tensors, los=torch.from_numpy(np.ascontiguousarray(los))[..., None], validate=False)  # type: ignore[arg-type]
