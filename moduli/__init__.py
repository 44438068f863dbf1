"""Materials, effective tensors and errors. Needs NumPy only."""

from moduli.bracket import Interval
from moduli.effective import Effective
from moduli.errors import AccuracyWarning, ExactcellError, InputError, SolverError
from moduli.fields import Fields, LocalFields
from moduli.material import Material
from moduli.reduced import ReducedModel
from moduli.response import Response
from moduli.temperature import Tabulated

__all__ = [
    "AccuracyWarning",
    "Effective",
    "ExactcellError",
    "Fields",
    "InputError",
    "Interval",
    "LocalFields",
    "Material",
    "ReducedModel",
    "Response",
    "SolverError",
    "Tabulated",
]
