"""The paper's material as grains in 3D, beside the prisms that the paper was limited to."""

from exactcell.cases.case import Case
from exactcell.study.chapter import Chapter, Part
from exactcell.study.plan import Plan, isotropic
from exactcell.study.sheets import Sheet
from moduli.description.parts import Certified
from moduli.tensors import quantities

_FRACTION = 0.92
_NAMES = ("C11", "C33", "C66", "E1", "E3")


def grains(plan: Plan) -> Part:
    phases = {"0": isotropic(0.7, 0.49), "1": isotropic(15300, 0.32)}
    prisms = {"shape": "voronoi_grains", "count": 4, "fraction": _FRACTION}
    cases = {"4 prisms (2D)": Case(prisms, phases, {"tolerance": 1e-2, "degree": 4})}
    if not plan.quick:
        solid = {"shape": "voronoi_volume", "count": 8, "fraction": _FRACTION, "size": 0.25}
        cases["8 grains (3D)"] = Case(solid, phases, {"bounds": True, "degree": 2})
    results = yield cases
    rows = [
        [
            name,
            cell,
            Certified(quantities(result)[name], result.bracket(name)),
        ]
        for name in _NAMES
        for cell, result in results.items()
    ]
    findings = [
        "Prisms run through the cell along axis 3, so they bear load there without the binder, and "
        "E3 is near the grains' own. Grains in 3D have binder on every side.",
        "The quick study leaves out the grains in 3D."
        if plan.quick
        else "The bracket in 3D is wide, since one layer of quadratic elements spans the binder. "
        "Its values are upper bounds.",
    ]
    return Chapter(
        "Added: grains in 3D",
        f"Voronoi grains (E = 15300, nu = 0.32) at a volume fraction of {_FRACTION}, in a binder "
        "(E = 0.7, nu = 0.49) of one thickness. Each cell is one random sample.",
        findings,
        [Sheet.plain("grains", "Prisms and grains", ["quantity", "cell", "value"], rows)],
    )
