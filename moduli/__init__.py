"""Materials, effective tensors and errors. Needs NumPy only."""

from moduli.bracket import Interval
from moduli.errors import AccuracyWarning, ExactcellError, InputError, SolverError
from moduli.materials.material import Material
from moduli.materials.phases import volume_fraction
from moduli.materials.temperature import Tabulated
from moduli.pickled import offer_earlier_modules
from moduli.reduced.model import ReducedModel
from moduli.reduced.response import Response
from moduli.results.curve import Curve
from moduli.results.effective import Effective
from moduli.results.failure import FirstFailure
from moduli.results.limit import LimitLoad
from moduli.results.local.fields import Fields
from moduli.results.local.local_fields import LocalFields, LocalTransport, ManyLoads
from moduli.results.plate import Plate

__all__ = [
    "AccuracyWarning",
    "Curve",
    "Effective",
    "ExactcellError",
    "Fields",
    "FirstFailure",
    "InputError",
    "Interval",
    "LimitLoad",
    "LocalFields",
    "LocalTransport",
    "ManyLoads",
    "Material",
    "Plate",
    "ReducedModel",
    "Response",
    "SolverError",
    "Tabulated",
    "volume_fraction",
]

offer_earlier_modules()
