"""The campaigns of TR 36.873 clause 8.2 and TR 38.900 clauses 7.8.1 and 7.8.2."""

from .campaign import Campaign, register
from .runners import SINGULAR_VALUES, SPREADS, run_full, run_large_scale

_URBAN, _ALL = ("UMa", "UMi"), ("UMa", "UMi", "InH")
_POWERS = ("path_gain_db", "sir_db")
_PHASE_1 = dict.fromkeys((1, 2), (*_POWERS, "los_zod_deg"))
_PHASE_2 = dict.fromkeys((1, 2), (*_POWERS, "zsd_deg", "zsa_deg", *SINGULAR_VALUES))
_LARGE_SCALE = {1: (*_POWERS, "sinr_db")}
_FULL = {1: (*_POWERS, *SPREADS), 2: (*_POWERS, *SINGULAR_VALUES)}

register(Campaign("36.873-phase1", run_large_scale, "36.873", _URBAN, (2,), _PHASE_1, users=40_000))
register(Campaign("36.873-phase2", run_full, "36.873", _URBAN, (2,), _PHASE_2, users=8_000))
register(Campaign("38.900-large-scale", run_large_scale, "38.900", _ALL, (6, 30, 70), _LARGE_SCALE, users=40_000))
register(Campaign("38.900-full", run_full, "38.900", _ALL, (6, 30, 60, 70), _FULL, users=8_000))
