"""Mesh formats that we do not read, each with a way to convert it that keeps its phases."""

from pathlib import Path

_BY_GMSH = (
    "Convert it with `gmsh {name} -save -format msh -o cell.msh`, which keeps its groups as phases."
)
_ROUTES = {
    ".k .key .dyn": (
        "an LS-DYNA deck",
        "After `pip install lsdyna-mesh-reader pyvista`, convert it in Python with "
        '`lsdyna_mesh_reader.Deck("{name}").to_grid().save("cell.vtu")`, and read that with '
        'field="Part ID".',
    ),
    ".cdb": (
        "an ANSYS archive",
        "After `pip install mapdl-archive pyvista`, convert it in Python with "
        '`mapdl_archive.Archive("{name}").grid.save("cell.vtu")`, and read that with '
        'field="ansys_material_type".',
    ),
    ".med .rmed .mmed": ("a MED file of Salome or code_aster", _BY_GMSH),
    ".unv": ("an I-DEAS universal file", _BY_GMSH),
    ".igs .iges .sldprt .sldasm .x_t .x_b .ipt .catpart .f3d .fcstd .prt .sat": (
        "a CAD file",
        "Export its solids as STEP.",
    ),
    ".cae .odb": (
        "an Abaqus database",
        "Write its model's .inp from a job in Abaqus/CAE. Its sections are the phases.",
    ),
    ".op2": ("Nastran's output", "Give the .bdf of that run. Its properties are the phases."),
    ".frd": ("CalculiX's output", "Give the .inp of that run. Its sections are the phases."),
    ".mphtxt .mphbin .mph": (
        "a COMSOL file",
        "Export its mesh as a Nastran file with geometric entity information, so that its domains "
        "are the phases.",
    ),
}


def route_for(path: Path) -> str | None:
    """What to tell the user of a file in one of those formats."""
    for suffixes, (what, route) in _ROUTES.items():
        if path.suffix.lower() in suffixes.split():
            return f"{path.name} is {what}, which is not read. {route.format(name=path.name)}"
    return None
