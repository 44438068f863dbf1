"""From an Abaqus deck of a strut lattice to a material card, with a picture.

The script writes a deck first. Put the name of your own in its place.
"""

from pathlib import Path

import numpy as np

from exactcell import strut_lattice
from exactcell.cli import main


def write_deck(path: Path) -> None:
    """Titanium struts in a cell of 2 mm, as linear tetrahedra, in metres and pascals."""
    mesh = strut_lattice("cubic", 0.15).mesh(voids=[0])
    points = np.zeros((mesh.vertices.max() + 1, 3))
    points[mesh.vertices] = 2e-3 * mesh.corner_points
    lines = ["*NODE", *(f"{n}, {x:.9e}, {y:.9e}, {z:.9e}" for n, (x, y, z) in enumerate(points, 1))]
    lines.append("*ELEMENT, TYPE=C3D4, ELSET=STRUTS")
    lines += [", ".join(map(str, [n, *own])) for n, own in enumerate(mesh.vertices + 1, 1)]
    lines += ["*SOLID SECTION, ELSET=STRUTS, MATERIAL=TI64", "*MATERIAL, NAME=TI64"]
    path.write_text("\n".join([*lines, "*ELASTIC", "114e9, 0.34", ""]))


if __name__ == "__main__":
    write_deck(Path("lattice.inp"))
    Path("lattice.toml").unlink(missing_ok=True)
    # The same as these two commands in a terminal:
    main(["inspect", "lattice.inp", "--picture", "lattice.png", "--case", "lattice.toml"])
    main(["solve", "lattice.toml", "--card", "lattice_card.inp"])
