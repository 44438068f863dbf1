"""How far another window of the same size would differ, from one solve.

To first order a window's stiffness fluctuates as the mean of stress - C* strain, the commutator of
Duerinckx, Gloria and Otto. That field is correlated only as far as the microstructure is. So its
mean varies as much as the amplitudes of its longest waves do, and those are at hand.
"""

from collections.abc import Sequence

import numpy as np

from fem.problem.cell_problems import tensors_of
from fem.problem.problem import Problem
from moduli import voigt
from moduli.errors import Array, InputError

_SAMPLES = 30  # the longest waves, whose amplitudes stand for the mean's
_STEEP = 2.5  # by how much the longest may exceed shorter ones in variance


def window_scatter(
    problems: Sequence[Problem],
    waves: Sequence[Array],
    energies: Sequence[Array],
    sides: Array,
    mirrored: bool,
) -> tuple[dict[str, Array], list[str]]:
    """Changes of each tensor whose squares add up to its variance, and a note if that is unsafe.

    A `mirrored` grid holds the window and its reflections, so its even waves are the window's.
    """
    waves = [w[::2, ::2, ::2] if mirrored else w for w in waves]
    shape = np.min([w.shape[:3] for w in waves], axis=0)
    numbers = np.indices(shape.tolist()).reshape(3, -1).T
    lengths = sides[::-1] if len(sides) == 3 else np.array([sides[1], 1, sides[0]])
    longest = numbers[
        np.argsort(np.linalg.norm(numbers / lengths, axis=1), kind="stable")[1 : 4 * _SAMPLES]
    ]
    if len(longest) < 2 * _SAMPLES:
        raise InputError("scatter needs a window of at least 8 x 8 pixels.")
    # A cosine's mean square is 1/2 along each axis where it is not constant.
    scale = np.sqrt(2.0 ** np.count_nonzero(longest, axis=1))[:, None, None]
    changes = [voigt.symmetric(scale * w[tuple(longest.T)]) for w in waves]
    steepness = 0.0
    for change, energy in zip(changes, energies, strict=True):
        size = change.shape[-1]
        # A conductivity is singular if it does not percolate along every axis.
        definite = energy[:size, :size] + 1e-13 * energy[:size, :size].max() * np.eye(size)
        power = (voigt.relative_eigenvalues(change, definite) ** 2).sum(axis=1)
        if power[:_SAMPLES].mean() > 1e-16:
            steepness = max(
                steepness, power[: _SAMPLES // 2].mean() / max(power[2 * _SAMPLES :].mean(), 1e-300)
            )
    # A spectrum that still rises toward the longest waves rises a little further to the mean.
    rise = np.clip(steepness, 1, _STEEP) ** 0.2
    samples = [
        tensors_of(problems, [rise * change[i] / np.sqrt(_SAMPLES) for change in changes])
        for i in range(_SAMPLES)
    ]
    note = (
        "The window is too small for its own estimate of scatter, which may be far too low: its "
        "features are large, or their density drifts across it. Take a wider window."
    )
    stacked = {name: np.array([sample[name] for sample in samples]) for name in samples[0]}
    return stacked, [note] if steepness > _STEEP else []
