"""Statistics of drops and responses. All are batched and differentiable."""

from .budget import LinkBudget, sinr_db, sir_db
from .mimo import prb_singular_values
from .power import coupling_gain_db, coupling_loss_db, rsrp_db
from .spread import Spreads, angle_spread, delay_spread, spreads

__all__ = [
    "LinkBudget",
    "Spreads",
    "angle_spread",
    "coupling_gain_db",
    "coupling_loss_db",
    "delay_spread",
    "prb_singular_values",
    "rsrp_db",
    "sinr_db",
    "sir_db",
    "spreads",
]
