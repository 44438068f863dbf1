"""The stiffness of a uniform reference medium on each wave, and its inverse."""

from collections.abc import Callable, Sequence

import numpy as np

from fem.matrix_free.schemes import Term
from fem.matrix_free.stencil import Stencil, entry_coupling, term_coupling
from moduli import voigt
from moduli.errors import Array

# The phase that each wave gains from one voxel to the next: [wave] along each of the three axes.
# The first axis's waves combine with each pair of the other two's.
Angles = Sequence[Array]
_ENOUGH = 1000  # phases, for their mean


def reference_medium(moduli: Array, parity: Array, rotated: str = "") -> tuple[Array, float, float]:
    """The geometric mean of the phases' moduli, and the range of the phases against it.

    That range holds the spectrum of the preconditioned operator. The medium is made orthotropic,
    by the rows' `parity[row, mirror]`, so that sines and cosines are its modes. For moduli that are
    `rotated` as in `Stencil`, it is isotropic.
    """
    if rotated:
        medium = voigt.isotropic_mean(moduli, rotated == "stress")
    else:
        some = moduli[:: 1 + len(moduli) // _ENOUGH]
        values, vectors = np.linalg.eigh(some)
        logarithm = ((vectors * np.log(values)[:, None]) @ vectors.swapaxes(1, 2)).mean(axis=0)
        orthotropic = (parity[:, None] == parity).all(axis=2)
        values, vectors = np.linalg.eigh(logarithm * orthotropic)
        medium = (vectors * np.exp(values)) @ vectors.T * orthotropic
    spectrum = voigt.relative_eigenvalues(moduli, medium)
    return medium, float(spectrum.min()), float(spectrum.max())


def symbol_of(stencil: Stencil, medium: Array) -> Callable[[Angles], Array]:
    """The medium's operator on each wave, as [component, component, first axis, other two].

    It is real, because every filter is even or odd about the voxel's centre.
    """
    scheme = stencil.scheme
    coupling = np.zeros((len(scheme.terms),) * 2)
    of_entries = entry_coupling(scheme, medium[None], stencil.moduli_of_mode)
    for pair, modulus in term_coupling(scheme, of_entries).items():
        coupling[pair] = modulus[0]
    return symbol_of_terms(scheme.terms, scheme.offsets, coupling)


def symbol_of_terms(
    terms: Sequence[Term], offsets: Array, coupling: Array
) -> Callable[[Angles], Array]:
    """The same for the quadratic form `coupling[term, term]`. See `Scheme` for the rest."""
    owner = np.array([component for component, _ in terms])

    def response(axis: int, angles: Array) -> Array:
        """The frequency response of each term's filter along one axis, as [term, wave]."""
        taps = np.zeros((len(owner), 3))
        for row, (_, filters) in zip(taps, terms, strict=True):
            start, weights = filters[axis]
            row[start + 1 : start + 1 + len(weights)] = weights
        shifts = np.exp(1j * np.outer([-1, 0, 1], angles))
        return taps @ shifts * np.exp(1j * np.outer(offsets[owner, axis], angles))

    def symbol(angles: Angles) -> Array:
        outer = response(0, angles[0])
        inner = response(1, angles[1]) * response(2, angles[2])
        result = np.empty((len(offsets),) * 2 + (len(angles[0]), len(angles[1])))
        for a, b in zip(*np.triu_indices(len(offsets)), strict=True):
            s, t = np.nonzero(coupling * np.outer(owner == a, owner == b))
            left = coupling[s, t, None] * outer[s].conj() * outer[t]
            right = inner[s].conj() * inner[t]
            result[a, b] = result[b, a] = np.vstack([left.real, -left.imag]).T @ np.vstack(
                [right.real, right.imag]
            )
        return result

    return symbol


def inverted(symbol: Array, angles: Angles, fixed: int | None = None) -> Array:
    """Each wave's inverse, by Gauss-Jordan elimination on all at once, in place.

    The constant wave gets zero in its first `fixed` components, by default in all.
    """
    size = len(symbol)
    constant = np.flatnonzero((angles[1] == 0) & (angles[2] == 0))
    symbol[:fixed, :fixed, 0, constant] = np.eye(fixed or size)[..., None]
    for pivot in range(size):
        inverse = 1 / symbol[pivot, pivot]
        symbol[pivot, pivot] = 1
        symbol[pivot] *= inverse
        for row in set(range(size)) - {pivot}:
            factor = symbol[row, pivot].copy()
            symbol[row, pivot] = 0
            symbol[row] -= factor * symbol[pivot]
    symbol[:fixed, :fixed, 0, constant] = 0
    return symbol
