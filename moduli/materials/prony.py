"""How an isotropic phase relaxes: Prony terms, their shift with temperature, and a fit to data."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, InputError, number, numbers, one_of

_TERMS_PER_DECADE = 4


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Rows (share of the instantaneous modulus, time) for `shear` and for `bulk`.

    One that was fitted has the `band` of frequencies that was measured, and its `misfit` there.
    """

    shear: Array
    bulk: Array
    wlf: Array | None = None
    band: tuple[float, float] | None = None
    misfit: float = 0.0

    @classmethod
    def of(cls, shear: ArrayLike, bulk: ArrayLike, wlf: ArrayLike | None) -> "Relaxation":
        tables = []
        for name, given in (("shear", shear), ("bulk", bulk)):
            terms = np.zeros((0, 2))
            if given is not None and len(np.atleast_1d(np.array(given, dtype=object))):
                terms = numbers(f"{name}, as rows of (share, time),", given, (-1, 2))
            if (terms[:, 0] < 0).any() or (terms[:, 1] <= 0).any() or terms[:, 0].sum() >= 1:
                raise InputError(
                    f"The Prony terms of {name} need times above 0, and shares of the "
                    "instantaneous modulus that add up to less than 1."
                )
            tables.append(terms[terms[:, 0] > 0])
        shift = None if wlf is None else numbers("wlf, as (T0, C1, C2),", wlf, (3,))
        if shift is not None and shift[1:].min() <= 0:
            raise InputError("C1 and C2 of wlf = (T0, C1, C2) must be above 0.")
        return cls(tables[0], tables[1], shift)

    def shift(self, temperature: float | None) -> float:
        """The factor on all times. With no temperature, they are as given."""
        if temperature is None or self.wlf is None:
            return 1.0
        reference, first, second = self.wlf
        above = number("temperature", temperature) - reference
        if second + above <= 0 or -first * above / (second + above) > 100:
            raise InputError(
                f"The WLF shift has no meaning at {temperature:g}, so near T0 - C2 = "
                f"{reference - second:g} or below it. There the phase is glassy: use homogenize."
            )
        return float(10 ** (-first * above / (second + above)))


def left_at(terms: Array, omega: Array) -> Array:
    """The complex modulus over the instantaneous one, for time going as exp(i omega t)."""
    phase = 1j * np.multiply.outer(omega, terms[:, 1])
    return (1 - terms[:, 0].sum()) + (phase / (1 + phase)) @ terms[:, 0]


def fitted(
    omega: ArrayLike,
    storage: ArrayLike,
    loss: ArrayLike,
    modulus: str,
    nu: float | None,
    bulk: float | None,
    wlf: ArrayLike | None,
) -> tuple[float, float, Relaxation]:
    """The instantaneous G and K, and terms that are not negative, by relative least squares."""
    from scipy.optimize import nnls  # the rest of this package needs NumPy alone

    omega = numbers("omega", omega, (-1,))
    measured = numbers("storage", storage, omega.shape) + 1j * numbers("loss", loss, omega.shape)
    if len(omega) < 3 or omega.min() <= 0 or measured.real.min() <= 0 or measured.imag.min() < 0:
        raise InputError("A master curve needs three or more rows of positive numbers.")
    if (nu is None) == (bulk is None):
        raise InputError("A master curve needs either nu or bulk_modulus, to stay constant.")
    K = None if bulk is None else number("bulk_modulus", bulk, above=0)
    poisson = 0.0 if nu is None else number("nu", nu, -1, 0.5)
    if one_of("modulus", modulus, ("E", "G")) == "E":
        if K is not None and np.abs(measured).max() >= 3 * K:
            raise InputError(
                "bulk_modulus must be over a third of the greatest E. Check its units."
            )
        measured = (
            measured / (2 + 2 * poisson) if K is None else 3 * K * measured / (9 * K - measured)
        )
    decades = np.log10([1 / omega.max(), 1 / omega.min()])
    times = np.logspace(
        decades[0] - 0.5, decades[1] + 0.5, int(_TERMS_PER_DECADE * (np.ptp(decades) + 1)) + 1
    )
    phase = 1j * np.outer(omega, times)
    kernel = np.column_stack([np.ones(len(omega)), phase / (1 + phase)]) / np.abs(measured)[:, None]
    sizes = np.linalg.norm(kernel, axis=0)
    target = measured / np.abs(measured)
    both = np.vstack([kernel.real, kernel.imag]) / sizes
    amounts = nnls(both, np.append(target.real, target.imag), maxiter=100 * len(sizes))[0] / sizes
    amounts[0] = max(amounts[0], 1e-3 * measured.real.min())  # a solid keeps some stiffness
    G = float(amounts.sum())
    terms = np.column_stack([amounts[1:] / G, times])
    relaxation = replace(
        Relaxation.of(terms, terms if K is None else (), wlf),
        band=(float(omega.min()), float(omega.max())),
        misfit=float(np.abs(kernel @ amounts - target).max()),
    )
    return G, 2 * G * (1 + poisson) / (3 - 6 * poisson) if K is None else K, relaxation
