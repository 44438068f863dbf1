"""The mean stress around each sample: over a disk or a ball, within its own phase."""

import itertools

import numpy as np
from scipy import fft, sparse
from scipy.spatial import cKDTree

from meshes.lattice import translations
from moduli import Fields
from moduli.errors import Array
from moduli.results.local.unit_fields import members_by_phase

_BINS = {2: 16, 3: 7}  # across the ball, in which a mesh's stresses are gathered
_MOST_POINTS = 2**21  # at which a mesh's stresses are taken
_CENTRES = 2**12  # at a time


def _within(distance: Array, length: float, blur: float) -> Array:
    """How much of a small piece of width `blur` lies in the ball."""
    return np.clip(0.5 + (length / 2 - distance) / blur, 0, 1)


def on_grid(
    values: Array,
    group: Array,
    voxels: Array,
    spacing: Array,
    counts: Array,
    length: float,
    periodic: bool,
) -> Array:
    """The means of `values[sample, ...]` among the samples of each `group`.

    `voxels[sample, xyz]` are their places in a grid of those `counts` and that `spacing`.
    """
    reach = np.ceil(length / 2 / spacing + 0.5).astype(int)
    offsets = np.indices(2 * reach + 1).reshape(len(reach), -1).T - reach
    weights = _within(np.linalg.norm(offsets * spacing, axis=1), length, spacing.mean())
    shape = tuple(counts if periodic else counts + reach)

    def spectrum(places: Array, entries: Array | float) -> Array:
        field = np.bincount(
            np.ravel_multi_index(tuple(places.T), shape, "wrap"), entries, np.prod(shape)
        )
        return fft.rfftn(field.reshape(shape))

    ball, means = spectrum(offsets, weights), np.zeros_like(values)
    for _, members in members_by_phase(group):
        places = voxels[members]
        volume = fft.irfftn(ball * spectrum(places, np.ones(len(places))), shape)[tuple(places.T)]
        for entry in np.ndindex(values.shape[1:]):
            sums = fft.irfftn(ball * spectrum(places, values[members, *entry]), shape)
            means[members, *entry] = sums[tuple(places.T)] / volume
    return means


def on_mesh(
    values: Array, group: Array, fields: Fields, length: float, lattice: Array | None
) -> Array:
    """The same for the samples of a mesh, which repeats on any `lattice`."""
    points, flat = fields.points, values.reshape(len(values), -1)
    dimensions, means = points.shape[1], np.zeros_like(flat)
    blur = length / _BINS[dimensions]
    shifts = np.zeros((1, dimensions))
    if lattice is not None:
        corners = np.array(list(itertools.product((0, 1), repeat=dimensions)))
        low, high = points.min(axis=0) - length / 2 - blur, points.max(axis=0) + length / 2 + blur
        shifts = translations(lattice, points, low + corners * (high - low))
    pieces = _simplices(points, fields.cells)
    for own, members in members_by_phase(group):
        shares, volumes = _quadrature(points, pieces[group[pieces[:, 0]] == own], blur)
        _, bins = np.unique(np.floor(shares @ points / blur), axis=0, return_inverse=True)
        binned = sparse.csr_matrix((volumes, (bins.ravel(), np.arange(len(volumes))))) @ shares
        volume = binned @ np.ones(len(points))
        places = binned @ points / volume[:, None]
        sums = np.column_stack([binned @ flat, volume])

        images = (shifts[:, None] + places).reshape(-1, dimensions)
        low, high = points.min(axis=0) - length, points.max(axis=0) + length
        near = np.flatnonzero(((low < images) & (images < high)).all(axis=1))
        tree, sums = cKDTree(images[near]), sums[near % len(places)]
        # Samples that all but coincide, as those of neighbouring elements do, share their mean.
        _, firsts, alike = np.unique(
            np.round(8 * points[members] / blur), axis=0, return_index=True, return_inverse=True
        )
        centres = members[firsts]
        for some in np.array_split(centres, 1 + len(centres) // _CENTRES):
            pairs = cKDTree(points[some]).sparse_distance_matrix(
                tree, (length + blur) / 2, output_type="ndarray"
            )
            weights = _within(pairs["v"], length, blur), (pairs["i"], pairs["j"])
            found = sparse.csr_matrix(weights, (len(some), len(sums))) @ sums
            # A ball that is far smaller than the elements may hold no point.
            means[some] = np.divide(
                found[:, :-1], found[:, -1:], out=flat[some], where=found[:, -1:] > 0
            )
        means[members] = means[centres[alike.ravel()]]
    return means.reshape(values.shape)


def _simplices(points: Array, cells: Array) -> Array:
    """The pieces between the samples, as triangles or tetrahedra."""
    corners = cells.shape[1]
    if corners == points.shape[1] + 1:
        return cells
    if corners == 4:
        return cells[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    around = (1, 2, 3, 7, 4, 5, 1)  # a brick's diagonal from corner 0 to corner 6
    return cells[:, [[0, a, b, 6] for a, b in itertools.pairwise(around)]].reshape(-1, 4)


def _quadrature(points: Array, pieces: Array, size: float) -> tuple[sparse.csr_matrix, Array]:
    """Points about `size` apart: their shares [point, sample] in the samples, and their volumes."""
    dimensions = points.shape[1]
    edges = points[pieces[:, 1:]] - points[pieces[:, :1]]
    volumes, longest = np.abs(np.linalg.det(edges)), np.linalg.norm(edges, axis=2).max(axis=1)
    size *= max(1, ((longest / size) ** dimensions).sum() / _MOST_POINTS) ** (1 / dimensions)
    rows, weights = [], []
    for parts, members in members_by_phase(np.ceil(longest / size).clip(1).astype(int)):
        # The centres of the upright ones among a piece's parts.
        steps = np.indices((parts,) * dimensions).reshape(dimensions, -1).T
        steps = np.column_stack([steps, parts - 1 - steps.sum(axis=1)])
        local = (steps[steps[:, -1] >= 0] + 1 / 2) / (parts - 1 + (dimensions + 1) / 2)
        count = len(members) * len(local)
        entries = np.tile(local.ravel(), len(members))
        columns = pieces[members].repeat(len(local), axis=0).ravel()
        starts = (dimensions + 1) * np.arange(count + 1)
        rows.append(sparse.csr_matrix((entries, columns, starts), (count, len(points))))
        weights.append(volumes[members].repeat(len(local)) / len(local))
    volumes = np.concatenate(weights)
    return sparse.vstack(rows).tocsr()[volumes > 0], volumes[volumes > 0]
