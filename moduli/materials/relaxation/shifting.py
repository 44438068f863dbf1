"""Time-temperature superposition: sweeps at several temperatures become one master curve."""

from dataclasses import dataclass

import numpy as np

from moduli.errors import Array, InputError, number

DRIFT = 3.0  # degrees, by which the temperature of one sweep may wander
_LEAST_STEP = 0.75  # degrees between two sweeps whose rows are mixed
_MOST_SWEEPS = 60
_KNOT_SPACING = 0.25  # decades
_LEAST_SCATTER = 1e-3  # in log10 of a modulus
_LEAST_SHIFT = 0.5  # decades over all sweeps, below which they say nothing of WLF constants


@dataclass(frozen=True, eq=False)
class Sweeps:
    """Rows of log10 of a frequency or an inverse time, and log10 of moduli as [row, modulus].

    `sweep` gives each row's place in `temperatures`, which rise.
    """

    log_rate: Array
    log_moduli: Array
    sweep: Array
    temperatures: Array

    def of(self, sweep: int) -> tuple[Array, Array]:
        """One sweep's log rates, rising, and its log moduli."""
        rows = np.flatnonzero(self.sweep == sweep)
        rows = rows[np.argsort(self.log_rate[rows])]
        return self.log_rate[rows], self.log_moduli[rows]


@dataclass(frozen=True, eq=False)
class Shifts:
    """log10 of the factor on times at each of `temperatures`, and `wlf` = (T0, C1, C2) for them.

    `wlf` is None where the shifts are too small to decide it.
    """

    temperatures: Array
    logs: Array
    reference: float
    wlf: Array | None

    @property
    def misfit(self) -> float:
        """The decades by which the WLF equation misses a shift, at worst."""
        assert self.wlf is not None
        return float(np.abs(wlf_logs(self.wlf, self.temperatures) - self.logs).max())


def wlf_logs(wlf: Array, temperatures: Array) -> Array:
    """log10 of the factor on times, by Williams, Landel and Ferry."""
    reference, first, second = wlf
    above = temperatures - reference
    if (second + above <= 0).any():
        raise InputError(
            f"The WLF shift has no meaning at T0 - C2 = {reference - second:g} or below it. "
            "Leave out the colder rows."
        )
    return -first * above / (second + above)


def as_sweeps(temperature: Array, log_rate: Array, log_moduli: Array) -> Sweeps:
    """The rows, grouped into sweeps of one temperature each. A ramp is sampled at even steps."""
    for sweep in (_by_runs(temperature, log_rate), _by_gaps(temperature)):
        groups = [np.flatnonzero(sweep == each) for each in range(sweep.max() + 1)]
        levels = np.array([np.median(temperature[rows]) for rows in groups])
        spread = max(np.ptp(temperature[rows]) for rows in groups)
        step = np.median(np.diff(np.sort(levels))) if len(groups) > 1 else 0
        is_swept = all(len(_rounded(log_rate[rows])[0]) >= 3 for rows in groups)
        if is_swept and spread <= min(DRIFT, step / 2) and len(groups) <= _MOST_SWEEPS:
            order = np.argsort(levels)
            return Sweeps(log_rate, log_moduli, np.argsort(order)[sweep], levels[order])
    return _sampled_ramp(temperature, log_rate, log_moduli)


def _by_runs(temperature: Array, log_rate: Array) -> Array:
    """A new sweep starts where the rate jumps back, or the temperature jumps."""
    steps = np.diff(log_rate)
    starts = (steps * np.sign(np.median(steps)) < 0) | (np.abs(np.diff(temperature)) > DRIFT)
    return np.append(0, np.cumsum(starts))


def _by_gaps(temperature: Array) -> Array:
    levels, level = np.unique(temperature, return_inverse=True)
    return np.append(0, np.cumsum(np.diff(levels) > _LEAST_STEP))[level]


def _rounded(log_rate: Array) -> tuple[Array, Array]:
    """The rates that differ by more than an instrument's jitter, and each row's place in them."""
    levels, level = np.unique(log_rate, return_inverse=True)
    group = np.append(0, np.cumsum(np.diff(levels) > 1e-3))
    return levels[np.unique(group, return_index=True)[1]], group[level]


def _sampled_ramp(temperature: Array, log_rate: Array, log_moduli: Array) -> Sweeps:
    """Sweeps from a ramp of temperature in which a few frequencies take turns."""
    rates, which = _rounded(log_rate)
    series = [np.flatnonzero(which == each) for each in range(len(rates))]
    low = max(temperature[rows].min() for rows in series)
    high = min(temperature[rows].max() for rows in series)
    if len(rates) < 3 or high - low <= DRIFT:
        raise InputError(
            "Shifting needs three or more frequencies or times at each temperature. Give "
            "wlf = (T0, C1, C2) to shift by those, or keep the rows of one temperature. For an "
            "elastic table from a ramp at one frequency, give the storage modulus as E alone."
        )
    count = min(min(map(len, series)), int((high - low) / DRIFT) + 1, _MOST_SWEEPS)
    levels = np.linspace(low, high, max(count, 2))
    series = [rows[np.argsort(temperature[rows])] for rows in series]
    sampled = [
        np.column_stack([np.interp(levels, temperature[rows], own) for own in log_moduli[rows].T])
        for rows in series
    ]
    sweep = np.tile(np.arange(len(levels)), len(rates))
    return Sweeps(np.repeat(rates, len(levels)), np.concatenate(sampled), sweep, levels)


def shifts_of(sweeps: Sweeps, reference: float | None) -> Shifts:
    """The horizontal shifts that lay the sweeps on one smooth curve, at the `reference`.

    By default that is the temperature of the middle sweep.
    """
    temperatures = sweeps.temperatures
    if reference is None:
        reference = float(temperatures[len(temperatures) // 2])
    low, high = temperatures[0], temperatures[-1]
    if not low - DRIFT <= number("reference", reference) <= high + DRIFT:
        raise InputError(
            f"The sweeps run from {low:.4g} to {high:.4g} degrees. Choose a reference among those."
        )
    logs = _smoothest(sweeps, *_by_neighbours(sweeps))
    if logs[0] - logs[-1] < _LEAST_SHIFT or len(temperatures) < 3:
        logs = logs - np.interp(reference, temperatures, logs)
        return Shifts(temperatures, logs, reference, None)
    # Between sweeps, the reference follows the bend of the WLF curve, and then the data's offset.
    trend = wlf_logs(_wlf_fitted(temperatures, logs, reference, has_offset=True), temperatures)
    logs = logs - np.interp(reference, temperatures, logs - trend)
    return Shifts(temperatures, logs, reference, _wlf_fitted(temperatures, logs, reference))


def _by_neighbours(sweeps: Sweeps) -> tuple[Array, Array]:
    """A first guess at the shifts, pair by pair, and the scatter that is left in each modulus.

    Each modulus weighs by its scatter. A loss that scatters far more than the storage holds the
    instrument's own error, which does not shift, and gets no weight.
    """
    pairs = [_gaps(sweeps.of(at), sweeps.of(at + 1)) for at in range(len(sweeps.temperatures) - 1)]
    trials, gaps, overlaps = map(np.array, zip(*pairs, strict=True))
    each = np.arange(len(pairs))
    by_storage = (gaps[..., 0] + _LEAST_SCATTER) / np.sqrt(overlaps)
    scatter = np.median(gaps[each, by_storage.argmin(axis=1)], axis=0) + _LEAST_SCATTER
    scatter[scatter > 5 * scatter[0]] = np.inf
    # Of two shifts that fit alike, as on a plateau, the one with more overlap wins.
    best = (np.log1p(gaps / scatter).sum(axis=2) - 0.25 * np.log(overlaps)).argmin(axis=1)
    return np.append(0, np.cumsum(trials[each, best])), scatter


def _gaps(colder: tuple[Array, Array], warmer: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    """Trial shifts of the warmer sweep; the mean gap [trial, modulus]; the decades of overlap."""
    (rates, moduli), (own_rates, own_moduli) = colder, warmer
    least = 0.1 * min(np.ptp(rates), np.ptp(own_rates))  # of the overlap
    trials = np.linspace(rates[0] - own_rates[-1] + least, rates[-1] - own_rates[0] - least, 200)
    low = np.maximum(rates[0], own_rates[0] + trials)
    high = np.minimum(rates[-1], own_rates[-1] + trials)
    shared = np.linspace(low, high, 12)
    gaps = [
        np.interp(shared, rates, one) - np.interp(shared - trials, own_rates, other)
        for one, other in zip(moduli.T, own_moduli.T, strict=True)
    ]
    return trials, np.abs(gaps).mean(axis=1).T, high - low


def _smoothest(sweeps: Sweeps, logs: Array, scatter: Array) -> Array:
    """The shifts near `logs` for which one cubic spline best fits each log modulus."""
    from scipy.interpolate import BSpline
    from scipy.optimize import least_squares

    reduced = sweeps.log_rate + logs[sweeps.sweep]
    knots = np.arange(reduced.min() - 6, reduced.max() + 6, _KNOT_SPACING)
    bending = 0.03 * np.diff(np.eye(len(knots) - 4), 2, axis=0)  # carries it across gaps

    def residuals(free: Array) -> Array:
        places = (sweeps.log_rate + np.append(0, free)[sweeps.sweep]).clip(knots[3], knots[-4])
        basis = BSpline.design_matrix(places, knots, 3)
        normal = (basis.T @ basis).toarray() + bending.T @ bending
        amounts = np.linalg.solve(normal, basis.T @ sweeps.log_moduli)
        misses = np.vstack([basis @ amounts - sweeps.log_moduli, bending @ amounts])
        # The last rows keep the first guess where the data decide nothing.
        return np.append(misses / scatter, np.diff(np.append(0, free)) - np.diff(logs))

    found = least_squares(residuals, logs[1:], loss="cauchy", f_scale=2, ftol=1e-6, max_nfev=40)
    return np.append(0, found.x)


def _wlf_fitted(
    temperatures: Array, logs: Array, reference: float, has_offset: bool = False
) -> Array:
    """(T0, C1, C2) by least squares. For each C2 on trial, the rest is linear."""
    above = temperatures - reference
    best = np.inf, 0.0, 0.0
    for second in max(-above.min(), 0) + np.ptp(above) * np.logspace(-2, 2, 2001):
        shape, wanted = -above / (second + above), logs
        if has_offset:
            shape, wanted = shape - shape.mean(), logs - logs.mean()
        first = shape @ wanted / (shape @ shape)
        best = min(best, (float(np.linalg.norm(first * shape - wanted)), first, second))
    return np.array([reference, *best[1:]])
