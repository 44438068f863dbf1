"""STEP and BREP files, which Gmsh meshes with quadratic tetrahedra. Each solid is a phase."""

import itertools
from collections.abc import Hashable
from pathlib import Path
from types import ModuleType

import numpy as np

from meshes.files.cad_faces import (
    ALIKE,
    Owners,
    above,
    surface_points,
    tie_faces,
    with_opposite_corners,
)
from meshes.files.elements import Elements
from meshes.files.request import Request
from meshes.gmsh_session import (
    TETRAHEDRA,
    generate,
    is_gmsh_error,
    lengths_in_mm,
    scratch_model,
    silenced,
)
from meshes.lattice import as_lattice, is_upright
from moduli.errors import Array, InputError, listing, number
from moduli.legend import Legend, Placement

_DEFAULT_SIZE = 1 / 6  # of the cube root of the volume of the solids' box
_TO_A_TURN = 20  # elements around a curve, at the default size
_WORST_MISS = 5e-3  # of a solid's volume
_SLIVER = 1e-6  # of the cell's volume, which is an overlap from round-off


def is_in_mm(path: Path) -> bool:
    """Whether a file of that name has its lengths converted to those."""
    return path.suffix.lower() in (".step", ".stp")


def read_cad(path: Path, request: Request) -> Elements:
    request.allow("a CAD file", "lattice", "size")
    is_step = _is_step(path)
    with scratch_model(_options(1.0)) as gmsh:
        skipped = _import(gmsh, path, is_step)
        names, on_names = _names(gmsh)  # which scaling would lose
        extent = np.ptp(surface_points(gmsh), axis=0).prod() ** (1 / 3)
    size = _DEFAULT_SIZE
    if request.size is not None:
        size = number("size", request.size, above=extent / 200) / extent
    lattice = None if request.lattice is None else as_lattice(request.lattice, 3) / extent
    # Opposite faces are tied if that can be done at all, and elements shrink until they fit.
    for is_tied, finer in itertools.product((True, False), (1, 0.8, 0.65, 0.5)):
        options = _options(1 / extent) | {
            "Mesh.MeshSizeMax": finer * size,
            "Mesh.MeshSizeFromCurvature": max(_TO_A_TURN * _DEFAULT_SIZE / size, 8) / finer,
        }
        with scratch_model(options) as gmsh:
            _import(gmsh, path, is_step)
            notes = [*skipped, *on_names]
            try:
                owners = _cut(gmsh, lattice, is_tied, notes)
                if is_tied:
                    tie_faces(gmsh)
                points, elements, labels, miss = _meshed(gmsh, owners)
            except Exception as error:
                if not is_gmsh_error(error):
                    raise
                cause = str(error).strip()
                continue
        if miss < _WORST_MISS:
            break
        cause = f"they miss a solid's volume by {miss:.1%}" if miss < np.inf else "elements fold"
    else:
        raise InputError(
            f"Gmsh could not mesh its solids ({cause}). Let parts that touch overlap clearly, or "
            "give a smaller size."
        )
    remark = (
        f"Its solids became {len(elements):,} quadratic tetrahedra, whose volumes differ from "
        f"theirs by {100 * miss:.1g} %. A bracket holds for that mesh; size= refines it."
        + (" Lengths are in mm." if is_step else "")
    )
    members: dict[Hashable, list[int]] = {}
    if all(name.isdecimal() for name in names):
        labels = np.array([0, *map(int, names)])[labels]
    else:
        for label in np.unique(labels).tolist():
            if (name := names[label - 1]) and not name.isdecimal():
                members.setdefault(name, []).append(label)
    groups: dict[Hashable, tuple[Hashable, ...]] = {n: tuple(own) for n, own in members.items()}
    points *= extent
    box = Placement(points.min(axis=0), np.diag(np.ptp(points, axis=0)), "mm")
    legend = Legend(tuple(notes), groups, placement=box if is_step else None, remarks=(remark,))
    return Elements(points, [elements], labels, legend=legend, is_volume=True)


def _is_step(path: Path) -> bool:
    """Otherwise it is a BREP. OpenCASCADE may hang or crash on one that is cut short."""
    text = path.read_bytes()
    if b"ISO-10303-21" in text[:200]:
        if b"END-ISO-10303-21" not in text:
            raise EOFError("it has no END-ISO-10303-21")
        return True
    if b"CASCADE Topology V" not in text[:200]:
        raise InputError("It is neither a STEP file nor a BREP file of text. Export it as STEP.")
    before, _, last = text.rstrip(b"\0 \t\r\n").rpartition(b"*")
    if b"TShapes" not in before or last.split()[:1] not in ([b"+1"], [b"-1"]):
        raise EOFError("it does not end with its top shape")
    return False


def _options(scale: float) -> dict[str, float]:
    """OpenCASCADE's tolerances are absolute, so it gets a unit volume."""
    return TETRAHEDRA | {"Geometry.OCCScaling": scale, "Geometry.OCCImportLabels": 1}


def _import(gmsh: ModuleType, path: Path, is_step: bool) -> list[str]:
    """Load the file's solids. Returns a note on anything else."""
    with lengths_in_mm(gmsh), silenced(1):
        found = gmsh.model.occ.importShapes(str(path), False, "step" if is_step else "brep")
    gmsh.model.occ.synchronize()
    if not gmsh.model.getEntities(3):
        raise InputError("It holds no solid. Close its surfaces, and export them as solids.")
    notes = []
    if loose := [
        (size, tag) for size, tag in set(found) if size == 2 and not len(above(gmsh, 2, tag))
    ]:
        notes.append(f"Its {len(loose)} surfaces that bound no solid are left out.")
    for size in (2, 1, 0):
        free = [own for own in gmsh.model.getEntities(size) if not len(above(gmsh, *own))]
        gmsh.model.occ.remove(free)
        gmsh.model.occ.synchronize()
    return notes


def _names(gmsh: ModuleType) -> tuple[list[str], list[str]]:
    """The name that a person gave each solid's part, or "", and a note on any that is a number."""
    names = []
    for solid in gmsh.model.getEntities(3):
        path = gmsh.model.getEntityName(*solid).split("/")[1:]
        part = next((x.strip() for x in path[::-1] if x not in ("SOLID", "COMPOUND")), "")
        names.append("" if part.startswith(("Open CASCADE", "=>")) else part)
    numbered = [f"{name!r} is {label}" for label, name in enumerate(names, 1) if name.isdecimal()]
    if 0 < len(numbered) < len(names):
        return names, [f"Labels count the solids, whatever their names: {listing(numbered)}."]
    return names, []


def _cut(gmsh: ModuleType, lattice: Array | None, is_tied: bool, notes: list[str]) -> Owners:
    """Make the solids share their faces, and trim them to a box that was asked for."""
    occ, solids = gmsh.model.occ, gmsh.model.getEntities(3)
    volumes = [occ.getMass(*solid) for solid in solids]
    if min(volumes) <= 0:
        raise InputError(f"Its solid {np.argmin(volumes) + 1} is inside out or flat. Mend it.")
    window = [] if lattice is None else _window(gmsh, lattice)
    every = solids + window
    parts = occ.fragment(every[:1], every[1:])[1] if every[1:] else [every]
    made = {tag for own in parts for _, tag in own}
    inside = {tag for _, tag in parts[-1]} if window else made
    pieces = [{tag for _, tag in own} & inside for own in parts[: len(solids)]]
    volumes = [sum(occ.getMass(3, tag) for tag in own) for own in pieces]
    owners: Owners = {}
    covered = set()
    for place in np.argsort(np.negative(volumes), kind="stable").tolist():
        for tag in sorted(pieces[place]):
            if tag in owners and occ.getMass(3, tag) > _SLIVER:
                covered.add(owners[tag])
            owners[tag] = place + 1
    if lost := sorted(covered - set(owners.values())):
        raise InputError(f"Its solid {listing(lost)} is wholly covered by others. Remove it.")
    if not owners:
        raise InputError("No solid lies within the lattice's box. Check its sides.")
    if covered:
        notes.append(f"Solid {listing(sorted(covered))} overlaps smaller ones, which cover it.")
    if made - inside:
        notes.append("What lies beyond the lattice's box is cut off, and does not come back.")
    occ.remove([(3, tag) for tag in made - owners.keys()], recursive=True)
    occ.synchronize()
    return with_opposite_corners(gmsh, owners) if is_tied else owners


def _window(gmsh: ModuleType, lattice: Array) -> list[tuple[int, int]]:
    """A box of the lattice: that of a solid which fits it, or else centred on them all."""
    if not is_upright(lattice):
        return []
    sides = np.diag(lattice)
    each = (surface_points(gmsh, tag) for _, tag in gmsh.model.getEntities(3))
    fitting = (own for own in each if np.abs(np.ptp(own, axis=0) - sides).max() < ALIKE)
    points = next(fitting, surface_points(gmsh))
    low = (points.min(axis=0) + points.max(axis=0) - sides) / 2
    return [(3, gmsh.model.occ.addBox(*low, *sides))]


def _meshed(gmsh: ModuleType, owners: Owners) -> tuple[Array, Array, Array, float]:
    """Points, elements and their labels, and the worst relative error in a label's volume.

    That is infinite if an element folds.
    """
    mesher = gmsh.model.mesh
    generate(gmsh, order=2)
    tags, coordinates, _ = mesher.getNodes()
    kind = mesher.getElementType("Tetrahedron", 2)
    local, weights = mesher.getIntegrationPoints(kind, "Gauss3")
    blocks = [mesher.getElementsByType(kind, tag)[1].reshape(-1, 10) for tag in owners]
    meshed = [
        (mesher.getJacobians(kind, local, tag)[1].reshape(-1, len(weights)) @ weights).sum()
        for tag in owners
    ]
    true = [gmsh.model.occ.getMass(3, tag) for tag in owners]
    labels = np.array(list(owners.values()))
    ratios = np.bincount(labels, meshed)[labels] / np.bincount(labels, true)[labels]
    at_corners = mesher.getJacobians(kind, np.eye(4, 3, -1).ravel())[1]
    if min(at_corners.min(), mesher.getJacobians(kind, local)[1].min()) <= 0:
        ratios[:] = np.inf
    order = np.argsort(tags)
    elements = order[np.searchsorted(tags, np.concatenate(blocks), sorter=order)]
    labels = labels.repeat([len(block) for block in blocks])
    return coordinates.reshape(-1, 3), elements, labels, float(np.abs(ratios - 1).max())
