"""What NR's technical specifications define: the reference signals of TS 38.211 and the codebooks of TS 38.214."""

from .codebook import Codebook
from .dmrs import DMRS
from .etype_ii import ETypeII
from .type_i import TypeI

__all__ = ["DMRS", "Codebook", "ETypeII", "TypeI"]
