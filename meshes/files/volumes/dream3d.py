"""DREAM.3D's image geometries, in the layouts of versions 6 (file version 7) and NX (8)."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from meshes.files.account import Account, PartKind
from meshes.files.images.arrays import dataset_loader, read_hdf5
from meshes.files.raster import Load, Orientations, Raster, Window
from meshes.files.request import Request
from meshes.grids.pixels import check_size
from moduli.errors import Array, InputError, listing, one_of

if TYPE_CHECKING:
    import h5py

# Its quaternions take the sample's axes to the crystal's, and its angles are Bunge's.
_CONVENTIONS = {"eulerangles": "bunge radians", "quats": "inverse quaternion xyzw"}
_LABELS = ("Phases", "FeatureIds")
_ARRAY = PartKind(
    "array",
    harmless=(
        "_SIMPL_GEOMETRY/.*|Pipeline.*|(.*/)?Statistics/.*"
        "|[^/]*(Feature|Grain|Ensemble|Phase) ?Data/.*"  # what was measured on grains and phases
        "|.*/(Phases|FeatureIds|EulerAngles|Quats|IPF ?Colors?|Confidence Index|Image Quality|Fit"
        "|SEM Signal|[XYZ]( Position)?|BC|BS|Bands|Error|MAD)"
    ),
)


def read_dream3d(path: Path, request: Request) -> Raster:
    import h5py

    geometries: dict[str, tuple[Array, Array, ArrayLike]] = {}  # counts, spacing and origin
    shapes: dict[str, tuple[int, ...]] = {}
    names: dict[str, list[str]] = {}
    account = Account()

    def visit(name: str, item: "h5py.Group | h5py.Dataset") -> None:
        if isinstance(item, h5py.Dataset):
            account.holds(_ARRAY, [_within_geometry(name)])
        if isinstance(item, h5py.Group) and "_SPACING" in item.attrs:
            origin = item.attrs.get("_ORIGIN", 0)
            geometries[name] = item.attrs["_DIMENSIONS"], item.attrs["_SPACING"], origin
        elif name.endswith("/_SIMPL_GEOMETRY") and "SPACING" in item:
            origin = item["ORIGIN"][:3] if "ORIGIN" in item else 0
            geometry = item["DIMENSIONS"][:3], item["SPACING"][:3], origin
            geometries[name.rpartition("/")[0]] = geometry
        elif isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf":
            shapes[name] = item.shape
        elif name.endswith(("/PhaseName", "/MaterialName")):
            names[name] = [text.decode(errors="replace") for text in item[:100].ravel()]

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    if not geometries:
        return read_hdf5(path, request)
    on_voxels = {
        name: group
        for group, (counts, *_) in geometries.items()
        for name, shape in shapes.items()
        if name.startswith(group + "/") and list(shape[:3]) == counts.tolist()[::-1]
    }
    chosen = _chosen([name for name in on_voxels if shapes[name][3:] in ((), (1,))], request.field)
    group, short = on_voxels[chosen], chosen.rpartition("/")[2]

    account.applied(_ARRAY, _within_geometry(chosen))

    def scalar(name: str) -> Load:
        return lambda window: dataset_loader(path, name)((*window, *[0] * len(shapes[name][3:])))

    def by_feature(name: str, features: str) -> Load:
        def load(window: Window) -> Array:
            check_size(*shapes[name])
            return dataset_loader(path, name)(())[scalar(features)(window)]

        return load

    features = [name for name in on_voxels if name == chosen.removesuffix(short) + "FeatureIds"]
    orientations: dict[str, Orientations] = {}
    # Those of the voxels come first, and then those of the grains.
    for name in sorted(shapes, key=lambda name: (name not in on_voxels, name)):
        convention = _CONVENTIONS.get(name.rpartition("/")[2].lower().removeprefix("avg"))
        of_grains = len(shapes[name]) == 2 and bool(features)
        if convention and name.startswith(group + "/") and (name in on_voxels or of_grains):
            load = by_feature(name, features[0]) if of_grains else dataset_loader(path, name)
            key = "/".join(name.split("/")[-1 - of_grains :])
            orientations[key] = Orientations(load, convention, usual=not orientations)
    phases = next((own for name, own in names.items() if name.startswith(group + "/")), [])
    return Raster(
        shapes[chosen][:3],
        scalar(chosen),
        tuple(geometries[group][1].astype(float).tolist()[::-1]),
        axes=np.eye(3),
        orientations=orientations,
        labelled=short in _LABELS,
        unindexed=short in _LABELS and bool(orientations),
        aliases={name: at for at, name in enumerate(phases) if at and short == "Phases"},
        account=account,
    ).starting_at(geometries[group][2])


def _within_geometry(name: str) -> str:
    """A dataset's path, without the file's root and the name of its geometry."""
    return re.sub(r"^(DataContainers|DataStructure)/[^/]+/", "", name)


def _chosen(scalars: list[str], field: str | None) -> str:
    """The path of the labels' dataset. `field` may be any end of it that tells it apart."""
    for wanted in _LABELS if field is None else [field.strip("/")]:
        found = [
            name for name in scalars if f"/{name}".casefold().endswith(f"/{wanted}".casefold())
        ]
        if len(found) > 1:
            raise InputError(f"It holds several volumes. Choose with field=: {listing(found)}.")
        if found:
            return found[0]
    short = [name.rpartition("/")[2] for name in scalars]
    if field is None and len(scalars) != 1:
        raise InputError(
            f"Name the array of labels with field=: {listing(short) or 'it has none'}."
        )
    return scalars[0 if field is None else short.index(one_of("field", field, short))]
