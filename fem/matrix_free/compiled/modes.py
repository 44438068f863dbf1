"""The sine and cosine modes along one axis of a grid, and their transform as tables for an FFT.

A component with offset o has the modes cos(angle (j + o) - q pi / 2) at its entries j, where q
counts quarter turns. A periodic axis has two for each angle. A mirrored one has either, and its
angles are half as far apart. Sines vanish on the mirrors, so the modes hold the boundary condition.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import fft, sparse

from moduli.errors import Array

MAX_RADIX = 61  # a length with a larger prime factor is quicker by Bluestein's convolution
MARGIN = 2  # entries after a mirrored axis's voxels: the next one, and the one before the first


@dataclass(frozen=True)
class Axis:
    voxels: int
    mirrored: bool = False

    @property
    def entries(self) -> int:
        return self.voxels + MARGIN if self.mirrored else self.voxels

    @property
    def period(self) -> int:
        return 2 * self.voxels if self.mirrored else self.voxels

    @cached_property
    def waves(self) -> Array:
        """For each mode, the index of its angle."""
        if self.mirrored:
            return np.arange(self.voxels + 1)
        return (np.arange(self.voxels) + 1) // 2

    @cached_property
    def angles(self) -> Array:
        return 2 * np.pi * np.arange(self.waves[-1] + 1) / self.period

    @cached_property
    def norms(self) -> Array:
        """For each angle, a mode's square summed over the voxels."""
        alone = 2 * np.arange(len(self.angles)) % self.period == 0
        return np.where(alone, self.voxels, self.voxels / 2)

    def images(self, offset: float, odd: bool) -> tuple[Array, Array]:
        """The entry between the mirrors that each entry repeats, and with what sign."""
        source, sign, last = np.arange(self.entries), np.ones(self.entries), self.voxels
        if self.mirrored and offset:
            source[last:], sign[last:] = (last - 1, 0), (-1) ** odd
        elif self.mirrored:
            source[-1], sign[[0, last]], sign[-1] = 0, not odd, 0
        return source, sign

    def shares(self, offset: float) -> Array:
        """How much of each entry belongs between the mirrors."""
        share, last = np.ones(self.entries), self.voxels
        if self.mirrored:
            share[last:] = 0
            if not offset:
                share[[0, last]] = 1 / 2
        return share


@dataclass(frozen=True)
class Transform:
    """Sparse matrices in the order of their use, with an FFT of these radices between each two."""

    steps: list[sparse.csr_matrix]
    radices: list[int]

    @property
    def length(self) -> int:
        return math.prod(self.radices)

    @property
    def room(self) -> int:
        """The most entries that any step reads or writes."""
        return max(max(step.shape) for step in self.steps)


@lru_cache(256)
def transforms(axis: Axis, offset: float, quarters: int) -> tuple[Transform, Transform]:
    """The transform of a component's entries into the modes, and its transpose.

    `quarters` is q of a mirrored axis's modes, and that of the first of a periodic one's pairs.
    """
    period = axis.period
    waves = axis.waves
    mode = np.arange(len(axis.waves))
    phase = np.exp(1j * (axis.angles[waves] * offset - quarters * np.pi / 2))
    alone = 2 * waves % period == 0
    if not axis.mirrored:
        # At the angles 0 and pi one of a pair vanishes, so their sum is the other.
        phase *= np.where(alone, 1 - 1j, np.where(mode % 2, 1, -1j))
    phase[alone] = phase[alone].real.round()
    source, sign = axis.images(offset, bool(quarters % 2))
    before = _matrix((period, axis.entries), (sign, source, np.arange(axis.entries)))
    if axis.mirrored:
        fold, unfold = (_between_nodes if offset else _on_nodes)(axis.voxels, (-1) ** quarters)
        before = fold @ before
        after = sparse.diags(phase.conj() / 2) @ unfold
    else:
        halves = (phase.conj() / 2, mode, waves), (phase / 2, mode, -waves % period)
        after = _matrix((len(mode), period), *halves)
    return _around_dft(before, after, axis.voxels), _around_dft(after.T, before.T, axis.voxels)


def _matrix(shape: tuple[int, int], *parts: tuple[Any, Any, Any]) -> sparse.csr_matrix:
    """The sum of the parts, each with its values, their rows and their columns."""
    values, rows, columns = np.hstack([np.broadcast_arrays(*part) for part in parts])
    return sparse.csr_matrix((values, (rows.real.astype(int), columns.real.astype(int))), shape)


def _between_nodes(n: int, sign: int) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """The matrices before and after a DFT of length n that give the waves 0 to n of a sequence of
    length 2 n plus `sign` times its reflection. This is Makhoul's way, for the offset 1/2."""
    j, k = np.arange(n), np.arange(n + 1)
    fold = _matrix((n, 2 * n), (1, j, 2 * j), (sign, j, 2 * n - 1 - 2 * j))
    return fold, _matrix((n + 1, n), (1, k, k % n), (sign * np.exp(1j * np.pi * k / n), k, -k % n))


def _on_nodes(n: int, sign: int) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """The same for the offset 0, after Cooley, Lewis and Welch.

    Differences of the odd entries ride on the even ones. Their sum goes past the DFT, as entry n.
    """
    j, k, whole = np.arange(n), np.arange(1, n), np.arange(2 * n)
    reflect = _matrix((2 * n, 2 * n), (1, whole, whole), (sign, whole, -whole % (2 * n)))
    odd, odd_before = 2 * j + 1, (2 * j - 1) % (2 * n)
    fold = _matrix((n + 1, 2 * n), (1, j, 2 * j), (1, j, odd), (-1, j, odd_before), (1, n, odd))
    undo = 1 / (4j * np.sin(np.pi * k / n))
    inner = (1 / 2 + undo, k, k), (sign * (1 / 2 - undo), k, n - k)
    return fold @ reflect, _matrix((n + 1, n + 1), *inner, (1, [0, n], 0), ([1, -1], [0, n], n))


def _around_dft(before: sparse.spmatrix, after: sparse.spmatrix, size: int) -> Transform:
    """after . DFT . before, where the DFT takes the first `size` entries and passes any other."""
    radices, steps, passed = _radices(size), [before, after], before.shape[0] - size
    if max(radices, default=1) > MAX_RADIX:
        length = fft.next_fast_len(2 * size - 1, real=True)
        index, radices = np.arange(size), _radices(length)
        chirp = np.exp(-1j * np.pi * (index**2 % (2 * size)) / size)
        kernel = np.zeros(length, complex)
        kernel[index] = kernel[-index] = chirp.conj()
        # A second FFT inverts the first, but for the order and the scale.
        first, between, last = (
            sparse.block_diag([step, *[[[1]]] * passed])
            for step in (
                _matrix((length, size), (chirp, index, index)),
                sparse.diags(fft.fft(kernel) / length),
                _matrix((size, length), (chirp, index, -index % length)),
            )
        )
        steps = [first @ before, between, after @ last]
    # The FFT leaves its waves in digit-reversed order.
    wave_at = np.arange(math.prod(radices)).reshape(radices[::-1]).T.ravel()
    wave_at = np.append(wave_at, [len(wave_at)] * passed).astype(int)
    steps = [sparse.csr_matrix(steps[0]), *(sparse.csr_matrix(s)[:, wave_at] for s in steps[1:])]
    for step in steps:
        step.eliminate_zeros()
    return Transform(steps, radices)


def _radices(length: int) -> list[int]:
    """Odd primes, then eights and fours. A two is the last resort."""
    twos = (length & -length).bit_length() - 1
    odd, primes = length >> twos, []
    for prime in range(3, odd + 1, 2):
        while odd % prime == 0:
            odd //= prime
            primes.append(prime)
    fours = -twos % 3 if twos > 1 else 0
    if twos == 1:
        primes.append(2)
    return primes + [4] * fours + [8] * ((twos - 2 * fours) // 3)
