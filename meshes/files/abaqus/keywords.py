"""Keywords that are not followed, sorted by what they can do to a cell. All others are refused."""


def _spelt(names: str) -> set[str]:
    return {"".join(name.split()) for name in names.split(",")}


# Names, loads, output and controls, which leave the mesh and its phases as they are.
HARMLESS = _spelt(
    """heading, preprint, nset, surface, boundary, amplitude, restart, output, node output,
    element output, node print, el print, node file, el file, file format, monitor, print,
    physical constants, initial conditions, transform, section controls, hourglass stiffness,
    transverse shear stiffness, time points, filter, parameter, parameter dependence,
    surface interaction, surface behavior, friction, gap conductance, contact damping,
    film property, constraint controls, connector behavior, connector elasticity, unit system,
    distribution table, static, dynamic, heat transfer, frequency, cload, dload,
    dsload, temperature, controls, solver controls, bulk viscosity, mass, rotary inertia, spring,
    dashpot, beam section, beam general section, connector section, nonstructural mass,
    integrated output section, surface property, surface smoothing, end"""
)
# These join parts or set them against each other. We bond what touches, and set the edges.
CONSTRAINTS = _spelt(
    """equation, mpc, tie, coupling, kinematic, distributing, kinematic coupling,
    distributing coupling, contact pair, contact, contact inclusions, contact exclusions,
    contact property assignment, cohesive behavior, rigid body, embedded element, model change,
    rebar, rebar layer, enrichment"""
)
# Within a material, these have no bearing on small, slow, elastic strains.
HARMLESS_PROPERTIES = _spelt("density, specific heat, damping, depvar, latent heat")
# These make or move nodes, elements and their axes, even after a material.
GEOMETRIC = _spelt(
    """ngen, nfill, ncopy, nmap, elgen, elcopy, imperfection, import, parameter shape variation,
    symmetric model generation, nodal thickness, normal, cohesive section, gasket section,
    shell general section, user element, uel property, substructure property"""
)
