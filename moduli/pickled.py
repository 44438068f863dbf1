"""A pickle names each class by its module. These names are those of release 0.3."""

import sys
from types import ModuleType

from moduli.materials.material import Material
from moduli.materials.relaxation.prony import Relaxation
from moduli.materials.temperature import Tabulated
from moduli.results.derivatives import Derivatives
from moduli.results.effective import Effective
from moduli.results.local.fields import Fields
from moduli.results.local.local_fields import LocalFields
from moduli.results.moments import Moments

_CLASSES: dict[str, tuple[type, ...]] = {
    "moduli.derivatives": (Derivatives, Moments),
    "moduli.effective": (Effective,),
    "moduli.fields": (Fields, LocalFields),
    "moduli.material": (Material,),
    "moduli.prony": (Relaxation,),
    "moduli.temperature": (Tabulated,),
}


def offer_earlier_modules() -> None:
    """Let pickled results and materials of that release load."""
    for name, classes in _CLASSES.items():
        module = sys.modules.setdefault(name, ModuleType(name))
        vars(module).update({own.__name__: own for own in classes})
