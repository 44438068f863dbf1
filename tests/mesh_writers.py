"""Small meshes as decks of several parts, and in the formats that no library here writes."""

import struct

import h5py
import numpy as np
from scipy.io import netcdf_file

from meshes.gmsh_session import scratch_model


def rows(table, start=1):
    """Lines of a deck, each after its number."""
    return "".join(
        ", ".join(map(str, [n, *row])) + "\n" for n, row in enumerate(table.tolist(), start)
    )


def part(name, points, elements, kind, surface, material):
    """A part of one material. `surface` holds the lines of its surface Bond."""
    return (
        f"*Part, name={name}\n*Node\n{rows(points)}*Element, type={kind}, elset={name}\n"
        f"{rows(elements + 1)}*Surface, name=Bond\n{surface}"
        f"*Solid Section, elset={name}, material={material}\n*End Part\n"
    )


def two_parts(first, second, joint):
    """A deck of the parts Soft and Stiff, with `joint` in its assembly."""
    instances = "".join(
        f"*Instance, name={name}, part={name}\n*End Instance\n" for name in ("Soft", "Stiff")
    )
    materials = "*Material, name=Resin\n*Elastic\n1., 0.3\n*Material, name=Glass\n*Elastic\n10., .2"
    return f"{first}{second}*Assembly, name=A\n{instances}{joint}*End Assembly\n{materials}\n"


def exodus(path, points, blocks, names=(), is_hdf5=False, **more):
    """`blocks` maps each block's number to its type and its elements. `more` are variables."""
    variables = {f"coord{axis}": along for axis, along in zip("xyz", points.T, strict=False)}
    variables["eb_prop1"] = np.array(list(blocks), "i4")
    kinds = {}
    for place, (kind, elements) in enumerate(blocks.values(), 1):
        variables[f"connect{place}"] = (elements + 1).astype("i4")
        kinds[f"connect{place}"] = kind
    variables |= more
    if names:
        variables["eb_names"] = names
    for name, values in variables.items():
        if isinstance(values, list):
            variables[name] = np.array(values, "S33").view("S1").reshape(-1, 33)
    if is_hdf5:
        with h5py.File(path, "w") as file:
            file.update(variables)
            for name, kind in kinds.items():
                file[name].attrs["elem_type"] = np.bytes_(kind)
        return
    with netcdf_file(path, "w") as file:
        for name, values in variables.items():
            dimensions = [f"{name}_{axis}" for axis in range(values.ndim)]
            for dimension, size in zip(dimensions, values.shape, strict=True):
                file.createDimension(dimension, size)
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[:] = values
            if name in kinds:
                variable.elem_type = kinds[name]


def binary_medit(path, points, quadrilaterals, labels, codes=()):
    """Version 2, with an empty keyword for each of `codes`."""
    vertices = b"".join(struct.pack("<3di", *point, 0) for point in points)
    elements = np.column_stack([quadrilaterals + 1, labels]).astype("<i4").tobytes()
    bodies = [
        (3, struct.pack("<i", 3)),
        (4, struct.pack("<i", len(points)) + vertices),
        *((code, struct.pack("<i", 0)) for code in codes),
        (7, struct.pack("<i", len(labels)) + elements),
    ]
    data = struct.pack("<2i", 1, 2)
    for code, body in bodies:
        data += struct.pack("<2i", code, len(data) + 8 + len(body)) + body
    path.write_bytes(data + struct.pack("<2i", 54, 0))


def quadratic_box(path, shape, is_complete=False):
    """Gmsh's own file of a unit cube of quadratic "tetrahedra", "wedges" or "bricks"."""
    options = {"Mesh.ElementOrder": 2, "Mesh.SecondOrderIncomplete": int(not is_complete)}
    with scratch_model(options) as gmsh:
        geo = gmsh.model.geo
        line = geo.extrude([(0, geo.addPoint(0, 0, 0))], 1, 0, 0, [2])[1]
        square = geo.extrude([line], 0, 1, 0, [1], recombine=shape == "bricks")[1]
        cube = geo.extrude([square], 0, 0, 1, [1], recombine=shape != "tetrahedra")[1]
        geo.synchronize()
        gmsh.model.addPhysicalGroup(3, [cube[1]], 1)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path))
