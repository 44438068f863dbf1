"""The paper's material as grains in 3D, beside the prisms that the paper was limited to."""

from collections.abc import Hashable, Mapping
from typing import Any

from exactcell.cases.case import Case
from exactcell.study.chapter import Chapter, Part, drawn
from exactcell.study.plan import Plan, Results, isotropic
from exactcell.study.sheets import Sheet
from moduli import display
from moduli.bracket import width_text
from moduli.description.parts import Certified
from moduli.tensors import quantities

_FRACTION = 0.92
_PHASES = {"0": isotropic(0.7, 0.49), "1": isotropic(15300, 0.32)}
_NAMES = ("C11", "C33", "C66", "E1", "E3")
_DRAWN = {"C11": "C11, across the prisms", "C66": "C66, in shear", "E3": "E3, along the prisms"}
_SQUARES, _CUBES = "square prisms (2D)", "cubic grains (3D)"
_CUBES_BY_GMC = "cubic grains, GMC"


def grains(plan: Plan) -> Part:
    cases = _cases(plan)
    results = yield cases
    values = {cell: quantities(results[cell]) for cell in cases}
    rows = [
        [name, cell, Certified(own[name], results[cell].bracket(name))]
        if results[cell].lower is not None
        else [name, cell, own[name]]
        for name in _NAMES
        for cell, own in values.items()
        if name in own
    ]
    cubes, squares, by_gmc = (values[cell] for cell in (_CUBES, _SQUARES, _CUBES_BY_GMC))
    findings = [
        "Prisms run through the cell along axis 3, so they bear load there without the binder. "
        f"Grains in 3D have binder on every side: E3 falls from {squares['E3']:,.0f} to "
        f"{cubes['E3']:.0f}. At the same fraction their binder is thinner, so C11 is "
        f"{cubes['C11']:.0f} against {squares['C11']:.0f}.",
        f"The bracket on the cubic grains is {width_text(results[_CUBES].width or 0)} wide. There "
        f"GMC has {by_gmc['C11'] / cubes['C11']:.2f} times their C11, and "
        f"{by_gmc['C66'] / cubes['C66']:.2f} times their C66. HFGMC and RCM are for 2D alone.",
        "Aligned grains shear along unbroken planes of binder. Voronoi grains interlock, and are "
        f"far stiffer in shear.{'' if plan.voronoi else ' The flag --voronoi adds them in 3D.'}",
    ]
    caption = "Moduli in MPa. Bars are brackets, and open points the methods of cells."
    return Chapter(
        "Added: grains in 3D",
        f"Grains (E = 15300, nu = 0.32) at a volume fraction of {_FRACTION}, in a binder "
        "(E = 0.7, nu = 0.49) of one thickness. Each Voronoi cell is one random sample.",
        findings,
        [Sheet.plain("grains", "Prisms and grains", ["quantity", "cell", "value"], rows)],
        drawn("grains", caption, _figure(results, values)),
    )


def _cases(plan: Plan) -> dict[str, Case]:
    side, edge = _FRACTION ** (1 / 2), _FRACTION ** (1 / 3)
    prisms = {"shape": "voronoi_grains", "count": 4, "fraction": _FRACTION}
    in_plane = {"tolerance": 1e-2, "degree": 4}
    # The methods of cells take one grain of half the side, and resize its subcells.
    sizes = [side] * 8 + [1 - side] * 8
    subcells = {"widths": sizes, "heights": sizes[::-1]}
    sides = [edge, 1 - edge]
    bricks = {"widths": sides, "heights": sides[::-1], "depths": sides}
    posed: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "4 prisms (2D)": (prisms, in_plane),
        _SQUARES: (_square(side), in_plane),
        "square prisms, GMC": (_square(0.5) | {"pixels": 16}, {"method": "gmc"} | subcells),
        "square prisms, HFGMC": (_square(0.5) | {"pixels": 16}, {"method": "hfgmc"} | subcells),
        "square prisms, RCM": (_square(side) | {"pixels": 512}, {"method": "rcm"}),
        _CUBES: (_cube(edge), {"tolerance": 0.2, "degree": 2} if plan.quick else {}),
        _CUBES_BY_GMC: (_cube(0.5) | {"voxels": 2}, {"method": "gmc"} | bricks),
    }
    if plan.voronoi:
        solid = {"shape": "voronoi_volume", "count": 8, "fraction": _FRACTION}
        posed["8 grains (3D)"] = solid, {"tolerance": 0.2, "degree": 2 if plan.quick else 3}
    return {name: Case(cell, _PHASES, solve) for name, (cell, solve) in posed.items()}


def _square(side: float) -> dict[str, Any]:
    corners = [[0, 0], [side, 0], [side, side], [0, side]]
    return {"shape": "shapes", "shapes": [{"type": "polygon", "vertices": corners}]}


def _cube(edge: float) -> dict[str, Any]:
    return {"shape": "shapes", "shapes": [{"type": "box", "low": [0] * 3, "high": [edge] * 3}]}


def _figure(results: Results, values: Mapping[str, Mapping[str, float]]) -> bytes:
    figure, panels = display.panels(1, len(_DRAWN), (9.6, 3.4))
    cells: list[Hashable] = list(values)
    for panel, (name, title) in zip(panels, _DRAWN.items(), strict=True):
        for row, (cell, own) in enumerate(values.items()):
            if name not in own:
                continue
            colour = display.COLOURS[0 if "prisms" in cell else 1]
            is_certified = results[cell].lower is not None
            if is_certified:
                panel.plot(results[cell].bracket(name), [row, row], "|-", color=colour, ms=12)
            inside = colour if is_certified else "white"
            panel.plot(own[name], row, "o", color=colour, markerfacecolor=inside, markersize=5)
        panel.set(title=title, ylim=(len(cells) - 0.5, -0.5))
        if name == "E3":
            panel.set(xscale="log", xlim=(100, 2e4))
        else:
            panel.set_xlim(0, 1.08 * panel.get_xlim()[1])
        panel.set_yticks(range(len(cells)), cells if panel is panels[0] else [""] * len(cells))
    return display.png(figure)
