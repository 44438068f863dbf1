"""fedoo as a contestant, with Pardiso: bilinear pixels, or quadratic triangles or tetrahedra."""

from typing import Any

import fedoo
import gmsh
import measure
import numpy as np


def disk_mesh(size: float) -> tuple[Any, Any]:
    """A periodic mesh of the square array at fraction 0.7, and the label of each triangle."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    shapes, mesher, radius = gmsh.model.occ, gmsh.model.mesh, (0.7 / np.pi) ** 0.5
    square, disk = shapes.addRectangle(0, 0, 0, 1, 1), shapes.addDisk(0.5, 0.5, 0, radius, radius)
    shapes.fragment([(2, square)], [(2, disk)])
    shapes.synchronize()
    for _, curve in gmsh.model.getEntities(1):
        if gmsh.model.getType(1, curve) == "Line":
            mesher.setTransfiniteCurve(curve, round(1 / size) + 1)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    mesher.generate(2)
    tags, coordinates, _ = mesher.getNodes()
    nodes = coordinates.reshape(-1, 3)[np.argsort(tags), :2]
    triangles = np.searchsorted(np.sort(tags), mesher.getElementsByType(9)[1]).reshape(-1, 6)
    gmsh.finalize()
    inside = np.hypot(*(nodes[triangles[:, :3]].mean(axis=1) - 0.5).T) < radius
    return fedoo.Mesh(nodes, triangles, "tri6"), inside.astype(int)


def solve(phases: list[Any], image: Any = None, size: float = 0, solid: str = "") -> Any:
    fedoo.ModelingSpace("3D" if solid else "2Dplane")
    if solid:
        saved = np.load(solid)
        mesh, labels = fedoo.Mesh(saved["points"], saved["elements"], "tet10"), saved["labels"]
        phases = [phase or [1, 0] for phase in phases]  # a void has no elements
    elif image is None:
        mesh, labels = disk_mesh(size)
    else:
        mesh = fedoo.mesh.rectangle_mesh(image.shape[1] + 1, image.shape[0] + 1, elm_type="quad4")
        labels = image[::-1].ravel()
    E, nu = (mesh.convert_data(x, "Element", "GaussPoint") for x in np.array(phases)[labels].T)
    balance = fedoo.weakform.StressEquilibrium(fedoo.constitutivelaw.ElasticIsotrop(E, nu))
    assembly = fedoo.Assembly.create(balance, mesh)
    return fedoo.homogen.get_homogenized_stiffness(assembly, solver="pardiso")


if __name__ == "__main__":
    measure.main(solve)
