"""Statistics of drops and responses."""

from .power import coupling_gain_db, rsrp_db

__all__ = ["coupling_gain_db", "rsrp_db"]
