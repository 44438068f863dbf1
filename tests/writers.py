"""One grid of labels, written in every format and encoding that we read."""

from functools import partial

import h5py
import meshio
import numpy as np
import tifffile
from PIL import Image
from scipy import io

from meshes import PixelGrid
from meshes.gmsh_session import scratch_model

PATTERN = np.array([[1, 1, 2, 2, 1], [1, 2, 2, 1, 1], [1, 1, 1, 1, 2]], dtype=np.uint8)


def quads(grid):
    """Points, counterclockwise elements and their labels, with pixels of size one."""
    rows, columns = grid.shape
    y, x = np.indices((rows + 1, columns + 1)).reshape(2, -1)
    first = (np.arange(rows)[:, None] * (columns + 1) + np.arange(columns)).reshape(-1, 1)
    cells = first + [0, 1, columns + 2, columns + 1]
    return np.column_stack([x, y, 0.0 * x]), cells, grid[::-1].ravel().astype(int)


def as_grid(cell, shape):
    """What was read, as the numbers in its labels."""
    grid = cell if isinstance(cell, PixelGrid) else PixelGrid.of(cell.pixels(shape))
    return np.array([int(str(label).lstrip("P")) for label in grid.labels])[grid.index]


def deck_mesh(grid, kind="CPE4R"):
    """Nodes, elements, and a set P<label> for each label."""
    points, cells, labels = quads(grid)
    lines = ["*Node", *(f"{i}, {x}, {y}" for i, (x, y, _) in enumerate(points, 1))]
    lines += [f"*Element, type={kind}"]
    lines += [", ".join(map(str, [i, *cell + 1])) for i, cell in enumerate(cells, 1)]
    for label in np.unique(labels):
        lines += [
            f"*Elset, elset=P{label}",
            ", ".join(map(str, np.flatnonzero(labels == label) + 1)),
        ]
    return "\n".join(lines) + "\n"


SECTIONS = (
    "*Solid Section, elset=P1, material=Resin\n,\n*Solid Section, elset=P2, material=Glass\n,\n"
)
MATERIALS = "*Material, name=Resin\n*Elastic\n1., 0.3\n*Material, name=Glass\n*Elastic\n10., 0.2\n"
ONCE = "*Instance, name=Cell-1, part=Cell\n*End Instance\n"


def cae_deck(grid=PATTERN, sections=SECTIONS, assembly=ONCE, materials=MATERIALS):
    part = f"*Heading\n** by hand\n*Part, name=Cell\n{deck_mesh(grid)}{sections}*End Part\n"
    return f"{part}*Assembly, name=Assembly\n{assembly}*End Assembly\n{materials}"


def by_meshio(path, grid, field="phase", **options):
    points, cells, labels = quads(grid)
    data = {field: [labels]}
    if path.suffix == ".msh":
        data = {"gmsh:physical": [labels], "gmsh:geometrical": [labels]}
    meshio.write(path, meshio.Mesh(points, [("quad", cells)], cell_data=data), **options)


def by_gmsh(path, grid, version=4.1, binary=0, parts=0, data=False, **more):
    points, cells, labels = quads(grid)
    options = {"Mesh.MshFileVersion": version, "Mesh.Binary": binary, "Mesh.SaveAll": int(data)}
    with scratch_model(options | {f"Mesh.{name}": value for name, value in more.items()}) as gmsh:
        model = gmsh.model
        for label in [1] if data else np.unique(labels).tolist():
            model.addDiscreteEntity(2, label)
            if label == 1:
                model.mesh.addNodes(2, 1, np.arange(len(points)) + 1, points.ravel())
            chosen = np.flatnonzero(data | (labels == label))
            model.mesh.addElementsByType(label, 3, chosen + 1, cells[chosen].ravel() + 1)
            if not data:
                model.setPhysicalName(2, model.addPhysicalGroup(2, [label], label), f"P{label}")
        if parts:
            model.mesh.partition(parts)
        if not data:
            return gmsh.write(str(path))
        view, order = gmsh.view.add("phase"), np.arange(len(cells))[::-1]
        gmsh.view.addModelData(
            view, 0, model.getCurrent(), "ElementData", order + 1, labels[order, None]
        )
        gmsh.view.write(view, str(path))
        gmsh.view.remove(view)


def by_dolfinx(path, grid, as_tags=False, ascii=False):
    from fem.runtime import compat
    from fem.runtime.compat import MPI, dolfinx

    box = [np.zeros(2), np.array(grid.shape[::-1], float)]
    kind = dolfinx.mesh.CellType.quadrilateral
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, box, grid.shape[::-1], kind)
    space = getattr(dolfinx.fem, "functionspace", None) or dolfinx.fem.FunctionSpace
    function = dolfinx.fem.Function(space(mesh, ("DG", 0)), name="phase")
    x, y, _ = function.function_space.tabulate_dof_coordinates().astype(int).T
    function.x.array[:] = labels = grid[-1 - y, x].astype(np.int32)
    if path.suffix == ".pvd":
        with dolfinx.io.VTKFile(mesh.comm, str(path), "w") as file:
            return file.write_function(function, 0.0)
    kinds = dolfinx.io.XDMFFile.Encoding
    with dolfinx.io.XDMFFile(
        mesh.comm, str(path), "w", kinds.ASCII if ascii else kinds.HDF5
    ) as file:
        file.write_mesh(mesh)
        if as_tags:
            tags = dolfinx.mesh.meshtags(mesh, 2, np.arange(len(labels), dtype=np.int32), labels)
            file.write_meshtags(tags, *[mesh.geometry] * (not compat._OLD_ELEMENTS))
        else:
            file.write_function(function, 0.0)
            file.write_function(function, 1.0)


def vtu_in_pieces(path, grid, lz4=False):
    """Two pieces with points of their own. With LZ4, the labels are raw appended data."""
    import imagecodecs

    def array(name, values):
        words = " ".join(map(str, np.ravel(values)))
        return f'<DataArray type="Float64" Name="{name}" format="ascii">\n{words}\n</DataArray>\n'

    points, cells, labels = quads(grid)
    text, appended = "", b""
    for rows in np.array_split(np.arange(len(cells)), 2):
        used, local = np.unique(cells[rows], return_inverse=True)
        phase = array("phase", labels[rows])
        if lz4:
            phase = (
                f'<DataArray type="Int32" Name="phase" format="appended" offset="{len(appended)}"/>'
            )
            packed = imagecodecs.lz4_encode(labels[rows].astype("<i4").tobytes(), header=False)
            appended += np.array([1, 32768, 4 * len(rows), len(packed)], "<u4").tobytes() + packed
        ends = 4 * np.arange(1, len(rows) + 1)
        text += f'<Piece NumberOfPoints="{len(used)}" NumberOfCells="{len(rows)}">\n'
        text += (
            f"<CellData>\n{phase}</CellData>\n<Points>\n{array('Points', points[used])}</Points>\n"
        )
        text += f"<Cells>\n{array('connectivity', local)}{array('offsets', ends)}"
        text += f"{array('types', 0 * ends + 9)}</Cells>\n</Piece>\n"
    head = '<VTKFile type="UnstructuredGrid" compressor="vtkLZ4DataCompressor">\n'
    body = f"{head}<UnstructuredGrid>\n{text}</UnstructuredGrid>\n".encode()
    tail = b'<AppendedData encoding="raw">\n_' + appended + b"\n</AppendedData>\n" if lz4 else b""
    path.write_bytes(body + tail + b"</VTKFile>\n")


def tiff(path, grid, dtype="u1", **options):
    tifffile.imwrite(path, grid.astype(dtype), **options)


def points_table(path, grid):
    row, column = np.indices(grid.shape).reshape(2, -1)
    lines = [f"{c / 2},{-r / 2},{grid[r, c]}" for r, c in zip(row, column, strict=True)]
    path.write_text("\n".join(["X (mm),Y (mm),Phase", *lines[::-1]]))


def hdf5(path, grid):
    with h5py.File(path, "w") as file:
        file["scan/labels"] = grid


WRITERS = {
    "flat.inp": lambda path, grid: path.write_text(deck_mesh(grid)),
    "cae.abq": lambda path, grid: path.write_text(cae_deck(grid)),
    **{
        f"{b}{c}.vtu": partial(by_meshio, binary=b, compression=c)
        for b, c in ((False, None), (True, None), (True, "zlib"), (True, "lzma"))
    },
    **{f"{form}.xdmf": partial(by_meshio, data_format=form) for form in ("XML", "HDF", "Binary")},
    **{f"{b}.vtk": partial(by_meshio, binary=b) for b in (False, True)},
    **{f"{b}.msh": partial(by_meshio, file_format="gmsh22", binary=b) for b in (False, True)},
    "a.mesh": partial(by_meshio, field="medit:ref"),
    "a.bdf": partial(by_meshio, field="nastran:ref"),
    **{
        f"gmsh-{version}-{binary}-{name}.msh": partial(
            by_gmsh, version=version, binary=binary, **options
        )
        for version in (2.2, 4.1)
        for binary in (0, 1)
        for name, options in {
            "plain": {},
            "parts": {"parts": 2, "PartitionCreateGhostCells": 1},
            "data": {"data": True},
            "parametric": {"SaveParametric": 1},
        }.items()
    },
    **{f"gmsh-{form}.bdf": partial(by_gmsh, BdfFieldFormat=form) for form in range(3)},
    "gmsh.inp": by_gmsh,
    "gmsh.mesh": by_gmsh,
    "gmsh.vtk": by_gmsh,
    "function.xdmf": by_dolfinx,
    "tags.xdmf": partial(by_dolfinx, as_tags=True),
    "ascii-tags.xdmf": partial(by_dolfinx, as_tags=True, ascii=True),
    "dolfinx.pvd": by_dolfinx,
    "pieces.vtu": vtu_in_pieces,
    "lz4.vtu": partial(vtu_in_pieces, lz4=True),
    **{
        f"{codec}-{order == '>'}-{dtype}-{tag}.tif": partial(
            tiff, dtype=dtype, compression=codec, byteorder=order, photometric=tag
        )
        for codec in (None, "lzw", "zlib", "packbits", "lzma", "zstd")
        for order, dtype, tag in (
            ("<", "u1", "miniswhite"),
            (">", "i2", "minisblack"),
            (">", "f4", "minisblack"),
        )
    },
    "tiled.tif": partial(
        tiff, dtype="u2", tile=(16, 16), bigtiff=True, compression="lzw", predictor=True
    ),
    "a.png": lambda path, grid: Image.fromarray(grid).save(path),
    "a.npy": lambda path, grid: np.save(path, grid[None, :, :, None]),
    "a.mat": lambda path, grid: io.savemat(path, {"labels": grid * 1.0, "n": 3}),
    "a.h5": hdf5,
    "grid.csv": lambda path, grid: np.savetxt(path, grid, "%d", ","),
    "packed.txt": lambda path, grid: np.savetxt(path, grid, "%d", ""),
    "points.csv": points_table,
}
