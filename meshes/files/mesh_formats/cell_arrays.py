"""From the arrays on a mesh's elements to its labels, grey values and orientations."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from meshes.files.account import PartKind
from meshes.files.elements import Elements, names_labels
from meshes.files.request import Request
from moduli.errors import Array, InputError, listing, one_of

# Arrays that programs add for their own use, and those that may be of a parallel run.
_BOOKKEEPING = "vtk.*|gmsh:(geometrical|dim_tags)"
_OF_RANKS = re.compile("process|partition|rank", re.I)
CELL_ARRAY = PartKind("cell array", _BOOKKEEPING)
POINT_ARRAY = PartKind("point array", _BOOKKEEPING)
FIELD_ARRAY = PartKind("field array", f"{_BOOKKEEPING}|time(value)?|cycle")


def with_arrays(mesh: Elements, data: Mapping[str, Array], on_points: Iterable[str]) -> Elements:
    """The mesh with its arrays in its account, and with those that may be orientations."""
    count = sum(map(len, mesh.blocks))
    mesh.account.holds(CELL_ARRAY, data)
    mesh.account.holds(POINT_ARRAY, on_points)
    vectors = {name: a.reshape(count, -1) for name, a in data.items() if a.size > count > 0}
    return replace(mesh, vectors=vectors)


def labelled_by_arrays(
    mesh: Elements, data: Mapping[str, Array], on_points: Iterable[str], request: Request
) -> Elements:
    """The mesh with the labels of the cell array that is asked for, or that leaves no doubt.

    Without any array of one number for each element, the mesh is one phase.
    """
    on_points, field = list(on_points), request.field
    mesh = with_arrays(mesh, data, on_points)
    scalars = {
        name: values.ravel()
        for name, values in data.items()
        if name not in mesh.vectors and (name == field or _may_be_meant(name))
    }
    wanted_on_points = [
        name
        for name in on_points
        if name == field or field is None and (request.reads_values or names_labels(name))
    ]
    if wanted_on_points and not (field in scalars if field else scalars):
        raise InputError(
            f"The file has {listing(map(repr, wanted_on_points))} on points, but labels and grey "
            "values belong to cells. Write them as cell data, or for one phase leave them out."
        )
    if not scalars and field is None:
        if request.reads_values:
            raise InputError("It has no cell array of grey values. Write one, a number a cell.")
        legend = mesh.legend
        if not all(map(CELL_ARRAY.is_harmless, [*data, *on_points])):
            legend = legend.noting("It has no labels on its cells, so it is one phase, label 0.")
        return replace(mesh, labels=np.zeros(sum(map(len, mesh.blocks)), int), legend=legend)

    whole = [name for name, values in scalars.items() if not (np.nan_to_num(values) % 1).any()]
    name, is_guess = _chosen(scalars, whole, request)
    if not np.isfinite(scalars[name]).all():
        raise InputError(f"The array {name!r} leaves some cells out. Tag every cell.")
    if is_guess and len(scalars) + len(on_points) > 1:
        mesh.account.noted(CELL_ARRAY, [name], f"Labels are from {name!r}. field= chooses another.")
    else:
        mesh.account.applied(CELL_ARRAY, name)
    return replace(mesh, labels=scalars[name].astype(np.int64 if name in whole else float))


def _may_be_meant(name: str) -> bool:
    return not CELL_ARRAY.is_harmless(name) and not _OF_RANKS.search(name)


def _chosen(scalars: Mapping[str, Array], whole: list[str], request: Request) -> tuple[str, bool]:
    """The name of the array to take, and whether another could have been meant."""
    if request.field in scalars and request.field not in whole and not request.reads_values:
        raise InputError(
            f"Labels are whole numbers, unlike {request.field!r}. For a law from its values to "
            "materials, add grey=True."
        )
    if request.field is not None:
        return one_of("field", request.field, scalars), False
    if request.reads_values:
        if len(scalars) > 1:
            raise InputError(f"Name the grey values with field=: it has {listing(scalars)}.")
        return next(iter(scalars)), False
    usual = [name for name in whole if names_labels(name)]
    if len(usual or whole) != 1:
        raise InputError(
            f"Cannot tell which cell array holds the labels: {listing(scalars)}. Name one of whole "
            "numbers with field=. For a law from any values to materials, add grey=True."
        )
    return (usual or whole)[0], len(whole) > 1 or not usual
