"""Prony terms that are not negative, fitted to measured moduli by relative least squares."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, InputError, number, numbers, one_of
from moduli.materials.relaxation.master_curve import MasterCurve, at_one_temperature
from moduli.materials.relaxation.prony import Relaxation

_TERMS_PER_DECADE = (1, 2, 4, 16)  # on trial. Each term makes a composite's spectrum costlier
_ALLOWANCE = 1.5  # times the least misfit, for a shorter series or a closer loss


def dynamic_curve(
    omega: ArrayLike, storage: ArrayLike, loss: ArrayLike, modulus: str
) -> MasterCurve:
    """Checked storage and loss moduli."""
    omega = numbers("omega", omega, (-1,))
    storage = numbers("storage", storage, omega.shape)
    loss = numbers("loss", loss, omega.shape)
    if len(omega) < 3 or omega.min() <= 0 or storage.min() <= 0 or loss.min() < 0:
        raise InputError("A master curve needs three or more rows of positive numbers.")
    measured = np.column_stack([storage, loss])
    return MasterCurve(omega, measured, one_of("modulus", modulus, ("E", "G")))


def relaxation_curve(time: ArrayLike, relaxation: ArrayLike, modulus: str) -> MasterCurve:
    """A checked relaxation modulus."""
    time = numbers("time", time, (-1,))
    relaxation = numbers("relaxation", relaxation, time.shape)
    if (time > 0).sum() < 3 or time.min() < 0 or relaxation.min() <= 0:
        raise InputError("A relaxation curve needs three or more rows of positive numbers.")
    return MasterCurve(time, relaxation[:, None], one_of("modulus", modulus, ("E", "G")))


def fitted(
    curve: MasterCurve,
    nu: float | None,
    bulk: float | None,
    wlf: ArrayLike | None,
    temperatures: ArrayLike | None,
    reference: float | None,
) -> tuple[float, float, Relaxation]:
    """The instantaneous G and K, and how they relax. One of `nu` and `bulk` stays constant."""
    if (nu is None) == (bulk is None):
        raise InputError("A master curve needs either nu or bulk_modulus, to stay constant.")
    K = None if bulk is None else number("bulk_modulus", bulk, above=0)
    poisson = 0.0 if nu is None else number("nu", nu, -1, 0.5)
    if temperatures is not None:
        temperatures = numbers("temperatures", temperatures, curve.abscissa.shape)
    wlf = Relaxation.of((), (), wlf).wlf
    curve = at_one_temperature(curve, temperatures, reference, wlf)
    positive = curve.abscissa[curve.abscissa > 0]
    if positive.max() < 1.1 * positive.min():
        raise InputError("All its rows have one frequency or time. A master curve needs a sweep.")

    rates = positive if curve.is_dynamic else 1 / positive
    if curve.is_dynamic:
        omega, measured = curve.abscissa, curve.measured @ [1, 1j]
        shear = _as_shear(measured, curve.modulus, poisson, K)
        times, amounts = _fit_to_complex(omega, shear)
    else:
        times, amounts = _fit_to_relaxation(curve.abscissa, curve.measured[:, 0])
        curve = replace(curve, fitted=(_decays(curve.abscissa, times) @ amounts)[:, None])
        if curve.modulus == "E" and K is not None:
            # E and G are then related frequency by frequency.
            decades = np.log10(times.max() / times.min()) + 4
            omega = np.geomspace(0.01 / times.max(), 100 / times.min(), int(6 * decades))
            shear = _as_shear(np.matmul(_oscillations(omega, times), amounts), "E", poisson, K)
            times, amounts = _fit_to_complex(omega, shear)
        else:
            amounts = _as_shear(amounts, curve.modulus, poisson, K)
    if curve.is_dynamic:
        series: Array = _oscillations(omega, times) @ amounts
        misfit = np.abs(series / shear - 1).max()
        if curve.modulus == "E":
            series = series * (2 + 2 * poisson) if K is None else 9 * K * series / (3 * K + series)
        curve = replace(curve, fitted=np.column_stack([series.real, series.imag]))
    else:
        misfit = curve.misfits["relaxation"][0]

    G = float(amounts.sum())
    terms = np.column_stack([amounts[1:] / G, times])
    relaxation = replace(
        Relaxation.of(terms, terms if K is None else (), curve.shifts.wlf if curve.shifts else wlf),
        band=(float(rates.min()), float(rates.max())),
        misfit=float(misfit),
        curve=curve,
    )
    return G, 2 * G * (1 + poisson) / (3 - 6 * poisson) if K is None else K, relaxation


def _as_shear(values: Array, modulus: str, nu: float, K: float | None) -> Array:
    if modulus == "G":
        return values
    if K is None:
        return values / (2 + 2 * nu)
    if np.abs(values).max() >= 3 * K:
        raise InputError("bulk_modulus must be over a third of the greatest E. Check its units.")
    return 3 * K * values / (9 * K - values)


def _oscillations(omega: Array, times: Array) -> Array:
    """The complex modulus of the long-term spring, and of each term, as [omega, amount]."""
    phase = 1j * np.outer(omega, times)
    return np.column_stack([np.ones(len(omega)), phase / (1 + phase)])


def _decays(time: Array, times: Array) -> Array:
    """The same for the relaxation modulus, as [time, amount]."""
    return np.column_stack([np.ones(len(time)), np.exp(-np.divide.outer(time, times))])


def _fit_to_complex(omega: Array, measured: Array) -> tuple[Array, Array]:
    """The terms' times; and the long-term modulus, then the modulus of each term."""
    target = np.append(measured.real, measured.imag)

    def kernel(times: Array) -> Array:
        whole = _oscillations(omega, times)
        return np.vstack([whole.real, whole.imag])

    def storage_misfit(times: Array, amounts: Array) -> float:
        return _rms(_oscillations(omega, times).real @ amounts / measured.real - 1)

    size, softest = np.abs(measured), measured.real.min()
    span = -np.log10(omega.max()) - 0.5, -np.log10(omega.min()) + 0.5
    whole = _shortest(kernel, target, np.tile(size, 2), span, softest)
    # A small loss hardly counts in that. It counts in full where the storage does not suffer.
    scale = np.append(measured.real, np.maximum(measured.imag, 1e-5 * size))
    apart = _shortest(kernel, target, scale, span, softest)
    return apart if _is_near(storage_misfit(*apart), storage_misfit(*whole)) else whole


def _fit_to_relaxation(time: Array, measured: Array) -> tuple[Array, Array]:
    """As `_fit_to_complex`. No term is over before the first row, which could not decide it."""
    span = np.log10(time[time > 0].min()) + 0.25, np.log10(time.max()) + 0.5
    return _shortest(partial(_decays, time), measured, measured, span, measured.min())


def _shortest(
    kernel: Callable[[Array], Array],
    target: Array,
    scale: Array,
    span: tuple[float, float],
    softest: float,
) -> tuple[Array, Array]:
    """The sparsest times between two powers of ten that fit about as well as any, and amounts."""
    trials = []
    for density in _TERMS_PER_DECADE:
        times = np.logspace(*span, int(np.ceil(density * (span[1] - span[0]))) + 1)
        weighted = kernel(times) / scale[:, None]
        amounts = _amounts(weighted, target / scale, softest)
        trials.append((_rms(weighted @ amounts - target / scale), times, amounts))
    least = min(misfit for misfit, _, _ in trials)
    return next((times, amounts) for misfit, times, amounts in trials if _is_near(misfit, least))


def _is_near(misfit: float, least: float) -> bool:
    return misfit <= _ALLOWANCE * least + 1e-3


def _rms(misses: Array) -> float:
    return float(np.sqrt(np.mean(misses**2)))


def _amounts(kernel: Array, target: Array, softest: float) -> Array:
    from scipy.optimize import nnls  # the rest of this package needs NumPy alone

    sizes = np.linalg.norm(kernel, axis=0)
    amounts = nnls(kernel / sizes, target, maxiter=100 * len(sizes))[0] / sizes
    amounts[0] = max(amounts[0], 1e-3 * softest)  # a solid keeps some stiffness
    return amounts
