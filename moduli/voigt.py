"""Voigt notation and the small matrix algebra that every package shares."""

from collections.abc import Sequence

import numpy as np

from moduli.errors import Array

ORDER = "Voigt order 11, 22, 33, 23, 13, 12 with engineering shear; a 3x3 stiffness is 11, 22, 12."
CONVENTION = (
    f"{ORDER} Axes 1, 2 and 3 are x (right), y (up) and z: along the prism, or through the slices."
)
COMPONENTS = ("11", "22", "33", "23", "13", "12")
IN_PLANE = (0, 1, 5)
ANTIPLANE = (3, 4)
ABAQUS_ORDER = (0, 1, 2, 5, 4, 3)  # 11, 22, 33, 12, 13, 23; its own inverse
_FIRST = np.array([0, 1, 2, 1, 0, 0])
_SECOND = np.array([0, 1, 2, 2, 2, 1])
_ENGINEERING = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])

# Strains whose energy e.C.e is the named modulus.
PLANAR_MODES = {
    "bulk": np.array([0.5, 0.5, 0.0]),
    "mu1": np.array([0.5, -0.5, 0.0]),
    "mu2": np.array([0.0, 0.0, 1.0]),
}


def part(matrix: Array, indices: Sequence[int]) -> Array:
    """The rows and columns `indices` of a matrix, or of each in a stack."""
    return matrix.take(indices, axis=-2).take(indices, axis=-1)


def couples(moduli: Array, rows: Sequence[int]) -> bool:
    """Whether any of `moduli[phase, row, row]` ties these rows to the others, past round-off."""
    others = [row for row in range(moduli.shape[-1]) if row not in rows]
    root = np.sqrt(np.diagonal(moduli, axis1=1, axis2=2))
    scale = root[:, list(rows), None] * root[:, None, others]
    return bool((np.abs(moduli[:, list(rows)][..., others]) > 1e-14 * scale).any())


def entries(letter: str, digits: str, matrix: Array) -> dict[str, float]:
    """The upper half of a symmetric matrix by name, such as "C16". `digits` number its rows."""
    pairs = zip(*np.triu_indices(len(digits)), strict=True)
    return {f"{letter}{digits[i]}{digits[j]}": float(matrix[i, j]) for i, j in pairs}


def symmetric(matrix: Array) -> Array:
    return (matrix + np.swapaxes(matrix, -1, -2)) / 2


def strain_vector(tensor: Array) -> Array:
    """A symmetric 3x3 strain as six Voigt entries."""
    return tensor[..., _FIRST, _SECOND] * _ENGINEERING


def strain_tensor(vector: Array) -> Array:
    """Six Voigt entries as a 3x3 strain, or the plane's three as a 2x2."""
    if len(vector) == 3:
        return np.array([[vector[0], vector[2] / 2], [vector[2] / 2, vector[1]]])
    tensor = np.zeros((3, 3))
    tensor[_FIRST, _SECOND] = tensor[_SECOND, _FIRST] = vector / _ENGINEERING
    return tensor


def rotation(degrees: float, axis: int = 3) -> Array:
    """The counterclockwise rotation about axis 1, 2 or 3, as a 3x3."""
    cos = np.cos(np.radians(degrees))
    sin = np.sin(np.radians(degrees))
    # Exact zeros at right angles keep uncoupled problems uncoupled.
    cos, sin = (0.0 if abs(value) < 1e-15 else value for value in (cos, sin))
    turn = np.eye(3)
    i, j = axis % 3, (axis + 1) % 3
    turn[[i, i, j, j], [i, j, i, j]] = cos, -sin, sin, cos
    return turn


def renumbering(axis: int, of: int) -> Array:
    """The rotation that lays axis `of` along `axis`, and the others cyclically."""
    return np.roll(np.eye(3), axis - of, axis=0)


def into_own_axes(rotations: Array, rows: int = 6, stress: bool = False) -> Array:
    """The matrices [..., row, row] that take a strain from the cell's axes to a material's.

    The material's axes are the columns of `rotations[..., 3, 3]`. With 3 `rows` it is for a vector.
    """
    if rows == 3:
        return rotations.swapaxes(-1, -2)
    own = (_FIRST[:, None], _SECOND[:, None])
    cell = (_FIRST, _SECOND)
    pairs = rotations[..., cell[0], own[0]] * rotations[..., cell[1], own[1]]
    pairs += rotations[..., cell[1], own[0]] * rotations[..., cell[0], own[1]]
    return pairs * (_ENGINEERING if stress else _ENGINEERING[:, None]) / 2


def rotate_stiffness(stiffness: Array, turn: Array) -> Array:
    """A 6x6 or 3x3 stiffness after the body is turned by the 3x3 `turn`."""
    back = into_own_axes(turn)
    if len(stiffness) == 3:
        back = part(back, IN_PLANE)
    return symmetric(back.T @ stiffness @ back)


def mandel_scales(rows: int, stress: bool = False) -> Array:
    """What takes each entry of moduli [row, row] to Mandel's form, in which turns are orthogonal.

    Those that act on a `stress` are compliances. 3 `rows` are those of a conductivity.
    """
    root = _ENGINEERING[:rows] ** (-1 / 2 if stress else 1 / 2)
    return np.outer(root, root)


def isotropic_mean(moduli: Array, stress: bool = False) -> Array:
    """The geometric mean of moduli [phase, row, row] over the phases and over all their turns."""
    rows = moduli.shape[-1]
    scales = mandel_scales(rows, stress)
    values, vectors = np.linalg.eigh(moduli * scales)
    logarithm = ((vectors * np.log(values)[:, None]) @ vectors.swapaxes(1, 2)).mean(axis=0)
    volumetric = np.pad(np.full((3, 3), 1 / 3), (0, 3)) if rows == 6 else np.zeros((3, 3))
    projectors = [p for p in (volumetric, np.eye(rows) - volumetric) if p.any()]
    parts = [np.exp((p * logarithm).sum() / np.trace(p)) * p for p in projectors]
    return np.sum(parts, axis=0) / scales


def isotropic_stiffness(bulk: float, shear: float) -> Array:
    stiffness = shear * np.diag([2.0, 2, 2, 1, 1, 1])
    stiffness[:3, :3] += bulk - 2 * shear / 3
    return stiffness


def isotropic_moduli(stiffness: Array) -> Array:
    """The bulk and the shear modulus of an isotropic 6x6."""
    shear = stiffness[5, 5]
    return np.array([stiffness[0, 1] + 2 * shear / 3, shear])


def isotropic_averages(stiffness: Array) -> dict[str, float]:
    """Voigt's, Reuss's and Hill's bulk and shear moduli of a 6x6. Each grows with the stiffness.

    A stiffness that has no inverse gets Reuss's as zero.
    """

    def invariants(matrix: Array) -> tuple[float, float, float]:
        """The sums of all the normal entries, of their diagonal, and of the shear diagonal."""
        return matrix[:3, :3].sum(), np.trace(matrix[:3, :3]), np.trace(matrix[3:, 3:])

    normal, diagonal, shear = invariants(stiffness)
    found = {"K_voigt": normal / 9, "G_voigt": (3 * diagonal - normal + 6 * shear) / 30}
    found |= {"K_reuss": 0.0, "G_reuss": 0.0}
    if is_positive_definite(stiffness):
        normal, diagonal, shear = invariants(np.linalg.inv(stiffness))
        found |= {"K_reuss": 1 / normal, "G_reuss": 15 / (6 * diagonal - 2 * normal + 3 * shear)}
    for letter in "KG":
        found[f"{letter}_hill"] = (found[f"{letter}_voigt"] + found[f"{letter}_reuss"]) / 2
    return {name: float(value) for name, value in found.items()}


def planar_stiffness(bulk: float, shear: float) -> Array:
    return np.array(
        [[bulk + shear, bulk - shear, 0], [bulk - shear, bulk + shear, 0], [0, 0, shear]], float
    )


def relative_eigenvalues(matrix: Array, metric: Array) -> Array:
    """Eigenvalues of a symmetric matrix (or stack) against a positive definite `metric`."""
    whiten = np.linalg.inv(np.linalg.cholesky(metric))
    return np.linalg.eigvalsh(symmetric(whiten @ matrix @ np.swapaxes(whiten, -1, -2)))


def is_positive_definite(matrix: Array) -> bool:
    """Whether the matrix is positive definite by more than round-off."""
    diagonal = np.diag(matrix)
    if not (diagonal > 0).all():
        return False
    scale = np.sqrt(diagonal)
    return bool(np.linalg.eigvalsh(matrix / scale / scale[:, None])[0] > 1e-14)


def condense(matrix: Array, keep: Sequence[int]) -> Array:
    """The quadratic form that is left after minimizing over all entries but `keep`."""
    drop = [i for i in range(matrix.shape[-1]) if i not in keep]
    coupling = matrix[..., drop, :][..., list(keep)]
    relaxed = np.swapaxes(coupling, -1, -2) @ np.linalg.solve(part(matrix, drop), coupling)
    return symmetric(part(matrix, keep) - relaxed)


def couplings(stiffness: Array) -> Array:
    """The size of each entry, over the root of its two diagonal ones."""
    root = np.sqrt(np.diag(stiffness))
    return np.abs(stiffness) / np.outer(root, root)


def coupling_of(stiffness: Array) -> float:
    """The greatest of the `couplings` that an orthotropic form lacks."""
    return float(np.triu(couplings(stiffness), 1)[:, 3:].max())
