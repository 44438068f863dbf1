"""Laminates worked in rational arithmetic, from the very floats that the solvers are given."""

from fractions import Fraction

import numpy as np

PLANE = [0, 1, 5]
PAIRS = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]


def exact(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, dtype=object))


def inverse(matrix):
    """By Gauss and Jordan. The matrix is positive definite, so no pivot is zero."""
    size = len(matrix)
    both = np.hstack([matrix, exact(np.eye(size))])
    for row in range(size):
        both[row] = both[row] / both[row, row]
        for other in set(range(size)) - {row}:
            both[other] = both[other] - both[other, row] * both[row]
    return both[:, size:]


def layered(moduli, free, fractions, jumps):
    """The laminate's moduli and free strain. Layers' strains differ by `jumps[row, component]`."""
    moduli_and_heat = [np.column_stack([C, -C @ e]) for C, e in zip(moduli, free, strict=True)]
    give = [inverse(jumps.T @ C @ jumps) for C in moduli]
    layers = list(zip(fractions, moduli, moduli_and_heat, give, strict=True))
    # All layers share one traction, under which the jumps have zero mean.
    traction = inverse(sum(f * G for f, _, _, G in layers)) @ sum(
        f * G @ jumps.T @ stress for f, _, stress, G in layers
    )
    mean = sum(
        f * (stress + C @ jumps @ G @ (traction - jumps.T @ stress)) for f, C, stress, G in layers
    )
    return mean[:, :-1], -inverse(mean[:, :-1]) @ mean[:, -1]


def exact_laminate(phases, fractions, normal):
    """Every constant by the name of its bracket. A normal in the plane adds the thin sheet's."""
    fractions, (x, y, z) = exact(fractions), normal
    stiffnesses = [exact(phase.stiffness) for phase in phases]
    expansions = [exact(phase.thermal_expansion) for phase in phases]
    free = [np.array([a[i, j] * (1 + (i != j)) for i, j in PAIRS]) for a in expansions]
    jumps = exact([[x, 0, 0], [0, y, 0], [0, 0, z], [0, z, y], [z, 0, x], [y, x, 0]])
    C, alpha = layered(stiffnesses, free, fractions, jumps)
    conductivities = [exact(phase.conductivity) for phase in phases]
    k, _ = layered(
        conductivities, exact(np.zeros((len(phases), 3))), fractions, jumps[[0, 5, 4], :1]
    )

    found = _entries("C", "123456", C) | _entries("k", "123", k) | _derived(C)
    for (i, j), strain in zip(PAIRS, alpha, strict=True):
        found[f"alpha{i + 1}{j + 1}"] = strain / (1 + (i != j))
    if not z:
        sheets = [inverse(inverse(own)[np.ix_(PLANE, PLANE)]) for own in stiffnesses]
        Q, alpha = layered(sheets, [own[PLANE] for own in free], fractions, jumps[PLANE, :2])
        found |= _entries("Q", "126", Q)
        found |= {"alpha_sheet11": alpha[0], "alpha_sheet22": alpha[1]}
        found["alpha_sheet12"] = alpha[2] / 2
    return found


def _entries(letter, digits, matrix):
    size = range(len(digits))
    return {f"{letter}{digits[i]}{digits[j]}": matrix[i, j] for i in size for j in size if i <= j}


def _derived(C):
    S = inverse(C)
    found = {name: 1 / S[i, i] for i, name in enumerate(("E1", "E2", "E3", "G23", "G13", "G12"))}
    for i, j in np.argwhere(1 - np.eye(3)):
        found[f"nu{i + 1}{j + 1}"] = -S[i, j] / S[i, i]
    found["bulk"] = (C[0, 0] + C[1, 1] + 2 * C[0, 1]) / 4
    found["mu1"] = (C[0, 0] + C[1, 1] - 2 * C[0, 1]) / 4
    found["mu2"] = C[5, 5]

    def sums(M):
        """As Hill (1952) writes them."""
        groups = [(0, 0), (1, 1), (2, 2)], [(0, 1), (1, 2), (0, 2)], [(3, 3), (4, 4), (5, 5)]
        return (sum(M[at] for at in group) for group in groups)

    a, b, c = sums(C)
    found |= {"K_voigt": (a + 2 * b) / 9, "G_voigt": (a - b + 3 * c) / 15}
    a, b, c = sums(S)
    found |= {"K_reuss": 1 / (a + 2 * b), "G_reuss": 15 / (4 * a - 4 * b + 3 * c)}
    for letter in "KG":
        found[f"{letter}_hill"] = (found[f"{letter}_voigt"] + found[f"{letter}_reuss"]) / 2
    return found


def misses(result, truth):
    """The constants whose bracket leaves out the truth. Python compares these exactly."""
    return {
        name: (low, float(truth[name]), high)
        for name, (low, high) in result.brackets.items()
        if not low <= truth[name] <= high
    }
