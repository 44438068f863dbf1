"""A script: save a legacy VTK grid's coordinates and arrays. It takes two paths, and the bytes
that VTK may allocate."""

import resource
import sys
from typing import Any


def main(source: str, target: str, allowed: str) -> None:
    import numpy as np
    import psutil
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader = vtkDataSetReader()
    reader.SetFileName(source)
    for kind in ("Scalars", "Vectors", "Normals", "Tensors", "ColorScalars", "Fields"):
        getattr(reader, f"ReadAll{kind}On")()
    limit = psutil.Process().memory_info().vms + int(allowed)
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (limit if hard < 0 else min(limit, hard), hard))
    reader.Update()
    grid = reader.GetOutput()
    arrays: dict[str, Any] = {}
    for at, axis in enumerate("xyz"):
        if grid.IsA("vtkRectilinearGrid"):
            arrays[axis] = vtk_to_numpy(getattr(grid, f"Get{axis.upper()}Coordinates")())
        else:
            arrays[axis] = grid.GetOrigin()[at] + np.array([0, grid.GetSpacing()[at] or 1])
    for part in ("Cell", "Point"):
        data = getattr(grid, f"Get{part}Data")()
        found = (data.GetArray(place) for place in range(data.GetNumberOfArrays()))
        arrays |= {f"{part}:{a.GetName()}": vtk_to_numpy(a) for a in found if a is not None}
    every = (grid.GetCellData(), grid.GetPointData(), grid.GetFieldData())
    names = [data.GetArrayName(at) for data in every for at in range(data.GetNumberOfArrays())]
    arrays["names"] = np.array(names, dtype=str)
    np.savez(target, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
