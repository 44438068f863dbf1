"""The suite as files, for codes that Python cannot call."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from exactcell.judging.sheet import COLUMNS, blank_sheet
from exactcell.output import files
from meshes import PixelGrid
from meshes.fitted.mesh import pixel_mesh
from meshes.fitted.topology import scattered
from meshes.fitted.volume.mesh import voxel_mesh
from moduli import InputError
from moduli.errors import Array
from moduli.voigt import CONVENTION, entries
from relations.judge.scoring import all_runs
from relations.judge.suite import Run

_README = f"""Cases for `exactcell verify`, format {files.FORMAT_VERSION}.

Each run is a periodic cell on the unit square, given three ways: NAME.png (row 0 on top),
NAME.msh (Gmsh 2.2) and NAME.inp (Abaqus). Grey levels, physical tags and the element sets P100
and P200 are the labels. In 3D the cell is the unit cube, and the picture is NAME.npy, as [slice,
row, column]. Materials are in materials.csv, and in NAME.toml for `exactcell solve`.

{CONVENTION}
Where a run's materials fill only C11, C12, C16, C22, C26 and C66, they are plane-strain
stiffnesses. A material of zeros is a void. Expansions use tensor shear.

Put your effective tensors in answers.csv, with six or more digits. Fill those six columns for a
plane-strain answer, or all 21 for a 6x6. Leave empty what your code does not offer. Then run

    exactcell verify --results answers.csv
"""


def export(folder: Path, resolutions: Sequence[int], dimensions: int = 2) -> int:
    """Write every run and a blank sheet. Returns the number of runs."""
    if (folder / "answers.csv").exists():
        raise InputError(f"{folder} holds an answer sheet already. Export to another folder.")
    runs = all_runs(resolutions, dimensions)
    contents: dict[str, str | bytes] = {
        "README.txt": _README,
        "answers.csv": blank_sheet(runs),
        "materials.csv": _materials_table(runs),
    }
    for run in runs:
        labels = _tag(run.labels)
        image = io.BytesIO()
        if dimensions == 2:
            Image.fromarray(labels.astype(np.uint8)).save(image, format="png")
        else:
            np.save(image, labels)
        mesh = (pixel_mesh if dimensions == 2 else voxel_mesh)(PixelGrid.of(labels))
        points = scattered(mesh.vertices, mesh.nodes) / len(labels)
        around = [0, 1, 3, 2, 4, 5, 7, 6][: mesh.corners]
        elements = mesh.vertices[:, around] + 1, np.flip(labels, -2).ravel()
        contents |= {
            _picture_name(run): image.getvalue(),
            f"{run.name}.msh": _gmsh(points, *elements),
            f"{run.name}.inp": _abaqus(points, *elements),
            f"{run.name}.toml": _case_file(run),
        }
    files.write_all({folder / name: content for name, content in contents.items()})
    return len(runs)


def _picture_name(run: Run) -> str:
    return f"{run.name}.{'png' if run.labels.ndim == 2 else 'npy'}"


def _tag(label: Array | object) -> Array:
    """Labels that show in a picture and are valid physical tags."""
    return 100 * (np.asarray(label, dtype=int) + 1)


def _materials_table(runs: Sequence[Run]) -> str:
    rows = []
    for run in runs:
        for label, stiffness in run.stiffnesses.items():
            values = entries("C", "123456" if run.size == 6 else "126", stiffness)
            if run.expansions:
                values |= entries("alpha", "123", run.expansions[label])
            rows.append([run.name, int(_tag(label)), *(values.get(name, "") for name in COLUMNS)])
    return files.as_csv(["run", "label", *COLUMNS], rows)


def _gmsh(points: Array, cells: Array, tags: Array) -> str:
    nodes = [" ".join(map(repr, [i, *point, 0][:4])) for i, point in enumerate(points.tolist(), 1)]
    kind = 3 if points.shape[1] == 2 else 5
    elements = [
        f"{i} {kind} 2 {tag} {tag} {' '.join(map(str, cell))}"
        for i, (cell, tag) in enumerate(zip(cells.tolist(), tags.tolist(), strict=True), 1)
    ]
    sections = {
        "MeshFormat": ["2.2 0 8"],
        "Nodes": [str(len(nodes)), *nodes],
        "Elements": [str(len(elements)), *elements],
    }
    return "".join(
        "\n".join([f"${name}", *lines, f"$End{name}", ""]) for name, lines in sections.items()
    )


def _abaqus(points: Array, cells: Array, tags: Array) -> str:
    lines = ["*NODE"]
    lines += [", ".join(f"{x:.15g}" for x in (i, *point)) for i, point in enumerate(points, 1)]
    kind = "CPE4" if points.shape[1] == 2 else "C3D8"
    for tag in np.unique(tags):
        lines.append(f"*ELEMENT, TYPE={kind}, ELSET=P{tag}")
        lines += [", ".join(map(str, [i + 1, *cells[i]])) for i in np.flatnonzero(tags == tag)]
    return "\n".join(lines) + "\n"


def _case_file(run: Run) -> str:
    lines = [f"format = {files.FORMAT_VERSION}", "", "[cell]", f'file = "{_picture_name(run)}"']
    for label, stiffness in run.stiffnesses.items():
        lines += ["", f"[phases.{_tag(label)}]"]
        lines += [f"stiffness = {stiffness.tolist()}" if stiffness.any() else "void = true"]
        lines += [f"alpha = {run.expansions[label].tolist()}"] if run.expansions else []
    return "\n".join(lines) + "\n"
