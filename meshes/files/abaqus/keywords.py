"""The kinds of part in a deck's account. Keywords are spelt as in "*SOLID SECTION"."""

import re

from meshes.files.account import PartKind


def _any_of(names: str) -> str:
    """A pattern for those keywords, with or without their spaces."""
    return r"\*(" + "|".join(" ?".join(name.split()) for name in names.split(",")) + ")"


# Names, loads, output and controls, which leave the mesh and its phases as they are.
_HARMLESS = _any_of(
    """heading, preprint, boundary, amplitude, restart, output, node output, element output,
    contact output, energy output, node print, el print, contact print, energy print, node file,
    el file, contact file, energy file, file format, monitor, print, physical constants,
    initial conditions, transform, section controls, hourglass stiffness,
    transverse shear stiffness, time points, filter, parameter, parameter dependence,
    film property, constraint controls, connector behavior, connector elasticity, unit system,
    distribution table, static, dynamic, visco, heat transfer, coupled temperature-displacement,
    steady state dynamics, frequency, buckle, load case, end load case, cload, dload, dsload, cflux,
    dflux, dsflux, film, sfilm, temperature, controls, solver controls, bulk viscosity, mass,
    rotary inertia, spring, dashpot, beam section, beam general section, connector section,
    nonstructural mass, integrated output section, surface property, surface smoothing, end"""
)
# These only qualify a contact or a coupling, which is judged by itself.
_OF_JOINTS = _any_of(
    """surface interaction, friction, contact damping,
    contact inclusions, contact exclusions, contact property assignment, contact controls,
    kinematic, distributing"""
)
# These are named, and refuse nothing by themselves. A tied contact looks at its own laws.
_NAMED = _any_of("enrichment, surface behavior, gap conductance, cohesive behavior")
_DECISIVE = (
    (_any_of("embedded element, rebar, rebar layer"), "the reinforcement"),
    (_any_of("model change"), "which elements there are"),
    (
        _any_of(
            """ngen, nfill, ncopy, nmap, elgen, elcopy, imperfection, import,
            parameter shape variation, symmetric model generation, nodal thickness, normal,
            cohesive section, gasket section, shell general section, user element, uel property,
            substructure property"""
        ),
        "the nodes, the elements or their axes",
    ),
)
_REMEDY = (
    "Write the nodes and elements out in full, as one conforming mesh (Abaqus/CAE does the first "
    "on importing a deck), or comment it out with ** if it does not matter."
)

KEYWORD = PartKind(
    "keyword",
    f"{_HARMLESS}|{_OF_JOINTS}",
    (*_DECISIVE, (_NAMED, ""), (".*", "the cell")),
    _REMEDY,
)
STEP_KEYWORD = PartKind("step keyword", KEYWORD.harmless, _DECISIVE, _REMEDY)
MATERIAL = PartKind("material")
# Named as "*PLASTIC in Steel". The harmless have no bearing on small, slow, elastic strains.
MATERIAL_KEYWORD = PartKind(
    "material keyword",
    _any_of("specific heat, damping, depvar, latent heat") + "(,| in ).*",
)
# Named as "*NODE, SYSTEM". Those of a keyword that is not applied go with it.
PARAMETER = PartKind(
    "parameter",
    r".*, (INTERNAL|UNSORTED)|\*\w+ SECTION, (CONTROLS|REFNODE|OFFSET|POISSON|DENSITY|ORDER"
    r"|SECTIONINTEGRATION)",
    (
        (r"\*(NODE|ELEMENT|ELSET|INSTANCE|ORIENTATION|DISTRIBUTION|\w+ ?SECTION), .*", "the cell"),
        (r"\*(TIE|NSET), .*", "what is bonded"),
    ),
    "Write the deck without that parameter.",
)


def is_of_the_model(keyword: str) -> bool:
    """Whether a keyword that comes after *MATERIAL is known to be none of that material's."""
    kind = STEP_KEYWORD
    return kind.is_harmless(keyword) or bool(
        kind.effect_of(keyword) or re.fullmatch(_NAMED, keyword)
    )
