"""Tables 7.5-6 to 7.5-12 of each revision, one row per parameter, in the TR's units.

A row holds the LOS, NLOS and, for outdoor scenarios, O2I values. A revision lists the rows in which it differs
from TR 38.901 V16. `fc` is in GHz.
"""
