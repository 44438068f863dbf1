"""Work back from a composite's measured constants to those of its phases."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtri

from exactcell.analysis.loaded_case import CaseOrCell, Constant, LoadedCase
from exactcell.cases.keys import check_keys, flattened, folded_keys
from exactcell.cases.phase_tables import with_margin
from fem.runtime.types import Comm
from moduli import Effective, InputError, display
from moduli.description.markup import Described
from moduli.description.parts import Block, Figure, Section, Table, notes_of
from moduli.errors import Array, listing, number, one_of
from moduli.progress import tell
from moduli.tensors import quantities
from moduli.units import units_sentences

FRACTION = "cell.fraction"
_ASSUMED = 0.01  # the relative uncertainty of a measurement that has none
_RATIO_SCALE = 0.3  # a Poisson ratio may be zero, so it is judged against this
# Toward the start: enough to hold what the data leave free, too little to bias the rest.
_PULL = 1e-3
_TOLERANCE = 1e-5  # of each solve of a shape
_MAX_SOLVES = 60


@dataclass(frozen=True)
class Fit(Described):
    """`values` and `standard_errors` hold the constants that the data decide, and no others.

    `undecided` lists the rest, in the groups that trade against each other. `reached` is False
    if no admissible material comes within the data's uncertainty. A residual is model - measured.
    """

    values: Mapping[str, float]
    standard_errors: Mapping[str, float]
    undecided: Sequence[Sequence[str]]
    reached: bool
    measured: Mapping[str, tuple[float, float]]
    residuals: Mapping[str, float]
    solves: int
    result: Effective
    notes: tuple[str, ...]

    def sections(self) -> list[Section]:
        fitted = [[n, f"{x:.6g}", f"{self.standard_errors[n]:.2g}"] for n, x in self.values.items()]
        fitted += [[name, "cannot tell", ""] for group in self.undecided for name in group]
        blocks: list[Block] = [*units_sentences(self.result.units)]
        if fitted:
            header = ["constant", "value", "standard error"]
            blocks.append(Table(f"Fitted in {self.solves} solves", header, fitted))
        misses = []
        for name, (value, margin) in self.measured.items():
            miss = self.residuals[name]
            numbers = f"{value:.6g}", f"{margin:.2g}", f"{miss:+.2g}", f"{miss / margin:+.2g}"
            misses.append([name, *numbers])
        header = ["", "measured", "uncertainty", "residual", "in uncertainties"]
        blocks += [Table("Model - measured", header, misses), *notes_of(self.notes)]
        blocks.append(
            Figure("Each residual, against its measurement's uncertainty.", self._picture)
        )
        return [Section("Fit", blocks)]

    def _picture(self) -> bytes:
        figure, (panel,) = display.panels(1, 1, (6, 1.2 + 0.4 * len(self.measured)))
        misses = [self.residuals[name] / margin for name, (_, margin) in self.measured.items()]
        panel.axvspan(-1, 1, color="grey", alpha=0.2)
        panel.plot(misses, list(self.measured), "o", color=display.COLOURS[0])
        panel.set(xlabel="model - measured, in uncertainties", ylim=(len(misses) - 0.5, -0.5))
        return display.png(figure)


@dataclass(frozen=True)
class _Free:
    """A constant that moves with x: by factors if it must stay positive, else by `scale`."""

    name: str
    constant: Constant | None  # None for the fraction
    start: float
    limits: tuple[float, float]
    positive: bool
    scale: float

    def at(self, x: float) -> float:
        return float(self.start * np.exp(x) if self.positive else self.start + self.scale * x)

    def rate(self, x: float) -> float:
        return self.at(x) if self.positive else self.scale

    @property
    def range(self) -> Array:
        if self.positive:
            return np.log(np.clip(np.divide(self.limits, self.start), 1e-6, 1e6))
        return (np.array(self.limits) - self.start) / self.scale


def _free(loaded: LoadedCase, name: str, given: Any) -> _Free:
    table = folded_keys(given, name) if isinstance(given, dict) else {"start": given}
    if isinstance(given, list | tuple) and len(given) == 3:
        table = dict(zip(("start", "min", "max"), given, strict=True))
    check_keys(f"the free constant {name!r}", table, ("start", "min", "max"))
    constant, key = None, "fraction"
    if name.casefold() == FRACTION:
        if loaded.case is None or "fraction" not in loaded.case.cell:
            raise InputError(
                "A free fraction needs a ready-made cell, such as "
                '{"shape": "disk_array", "fraction": 0.5}.'
            )
        present = loaded.case.cell["fraction"]
    else:
        label, _, key = re.sub(r"(?i)^phases\.", "", name).rpartition(".")
        labels = {str(label): label for label in loaded.phases}
        phase = labels[one_of(f"phase in {name!r}", label, labels)]
        if not isinstance(loaded.phases[phase], Mapping):
            raise InputError(
                f'Give phase {phase!r} as a table, such as {{"E": 70, "nu": 0.2}}, to free a '
                "constant."
            )
        constant, key = (phase, key.casefold()), key.casefold()
        present = with_margin(loaded.phases[phase].get(key))[0]
    start = number(
        f"The start of {name}", present if table.get("start") is None else table["start"]
    )
    limits = float(table.get("min", -np.inf)), float(table.get("max", np.inf))
    if not limits[0] <= start <= limits[1] or limits[0] == limits[1]:
        raise InputError(f"The start of {name} must lie between its min and its max.")
    positive = start > 0 and not key.startswith(
        ("nu", "alpha", "eigenstrain", "c12", "lambda", "rotate")
    )
    scale = (
        _RATIO_SCALE if key.startswith("nu") else 10.0 if key == "rotate" else abs(start) or 1e-6
    )
    return _Free(name, constant, start, limits, positive, scale)


def _measurement(name: str, given: Any) -> tuple[float, float | None]:
    value, margin = (
        given if isinstance(given, list | tuple) and len(given) == 2 else with_margin(given)
    )
    value = number(f"The measured {name}", value)
    return value, margin and number(f"The uncertainty of {name}", margin, above=0)


class _Model:
    """The measured constants as a function of x, with their derivatives from the same solve."""

    def __init__(self, loaded: LoadedCase, free: Sequence[_Free], names: Sequence[str]) -> None:
        self.loaded, self.free, self.names, self.solves = loaded, free, names, 0
        self._known: dict[bytes, tuple[Effective, Array, Array]] = {}
        self.options: dict[str, Any] = {"fields": False, "scatter": False}
        shapes, options = loaded.cell.geometry, loaded.options.checked(False)
        if shapes is None:
            return
        if shapes.dimensions == 2:
            if options.tolerance is None and loaded.options.bounds is not False:
                self.options["tolerance"] = _TOLERANCE
            if self.options.get("tolerance", options.tolerance) is None:
                return
        if all(each.constant for each in free):  # so one mesh serves every solve
            mesh = shapes.mesh(keep_window=not options.faces.is_periodic)
            self.loaded = replace(loaded, cell=mesh)

    def _case_at(self, x: Array) -> LoadedCase:
        values = {each.constant: each.at(place) for each, place in zip(self.free, x, strict=True)}
        loaded = self.loaded.moved({key: value for key, value in values.items() if key})
        if None in values and loaded.case is not None:
            loaded = loaded.with_cell(loaded.case.changed({FRACTION: values[None]}).build_cell)
        return loaded

    def _solve(self, loaded: LoadedCase, **options: Any) -> tuple[Effective, Array]:
        result = loaded.solved(**self.options, **options)
        self.solves += 1
        found = quantities(result)
        self.names = [one_of("measured constant", name, found) for name in self.names]
        return result, np.array([found[name] for name in self.names])

    def at(self, x: Array) -> tuple[Effective, Array, Array]:
        """The result, the constants, and their derivatives as [constant, free one]."""
        if x.tobytes() not in self._known:
            loaded = self._case_at(x)
            result, values = self._solve(loaded, derivatives=True)
            columns = []
            for place, each in enumerate(self.free):
                if each.constant:
                    rate = each.rate(x[place])
                    slopes = loaded.slopes(result, each.constant, each.at(x[place]), 1e-5 * rate)
                    columns.append([rate * slopes[name] for name in self.names])
                else:  # backward, where there is always room; pixels need a step that they can see
                    step = 1e-3 if loaded.cell.grid is None else 0.03
                    behind = self._solve(self._case_at(x - step * np.eye(len(x))[place]))[1]
                    columns.append(((values - behind) / step).tolist())
            self._known[x.tobytes()] = result, values, np.transpose(columns)
        return self._known[x.tobytes()]


def fit(
    cell: CaseOrCell,
    phases: Mapping[Any, Any] | None = None,
    *,
    free: Mapping[str, Any] | None = None,
    measured: Mapping[str, Any] | None = None,
    comm: Comm | None = None,
    **options: Any,
) -> Fit:
    """Fit the `free` constants to the `measured` ones, by weighted least squares.

    Args:
        cell: the path of a case file with a [fit] table; or a cell, or its [cell] table.
        phases: a Material for each label, or a table of constants where some are free.
        free: by names such as "phases.1.E_transverse" or "cell.fraction", a starting value or
            (start, min, max).
        measured: by names such as "E1", a value, (value, standard uncertainty) or "9.1 +- 2%".
        options: those of `homogenize`.

    >>> from exactcell import laminate
    >>> phases = {0: {"E": 1, "nu": 0.3}, 1: {"E": 10, "nu": 0.3}}
    >>> found = fit(laminate(), phases, free={"phases.0.E": 1}, measured={"E3": (6, 0.01)})
    >>> round(found.values["phases.0.E"], 2)
    2.0
    """
    loaded = LoadedCase.of(cell, phases, options, comm)
    table = folded_keys(dict(loaded.case.fit if loaded.case else {}), "[fit]")
    check_keys("[fit]", table, ("free", "measured"))
    free = free or table.get("free")
    measured = measured or table.get("measured")
    free = dict.fromkeys(free) if isinstance(free, list) else free
    if not (free and measured and isinstance(free, Mapping) and isinstance(measured, Mapping)):
        raise InputError(
            'A fit needs free = {"phases.1.E" = 50} and measured = {E1 = "9.1 +- 0.2"}, '
            "under [fit]."
        )
    unknowns = [
        _free(loaded, name, given) for name, given in flattened(free, ("start", "min", "max"))
    ]
    if len({each.constant for each in unknowns}) < len(unknowns):
        raise InputError("One constant is free under two names. Remove one.")
    given = {name: _measurement(name, value) for name, value in measured.items()}
    data = np.array([value for value, _ in given.values()])
    sizes = [
        max(abs(value), margin or 0, _RATIO_SCALE if name.casefold().startswith("nu") else 0)
        for name, (value, margin) in given.items()
    ]
    margins = np.array(
        [margin or _ASSUMED * size for (_, margin), size in zip(given.values(), sizes, strict=True)]
    )
    if not margins.all():
        raise InputError("A measured zero needs an uncertainty. Give it one.")

    model = _Model(loaded, unknowns, list(given))
    x = np.zeros(len(unknowns))
    _, at_start, slopes = model.at(x)  # a fault in the start is the user's to see

    def misfit(x: Array) -> Array:
        try:
            scaled = (model.at(x)[1] - data) / margins
        except InputError:  # no such material or cell: a shorter step is tried
            return np.full(len(data) + len(x), np.inf)
        tell(f"Solve {model.solves}: the misfit is {np.linalg.norm(scaled):.3g} uncertainties.")
        return np.append(scaled, _PULL * x)

    def jacobian(x: Array) -> Array:
        return np.vstack([model.at(x)[2] / margins[:, None], _PULL * np.eye(len(x))])

    settled = True
    # Constants that nothing measured depends on would be driven far off to no purpose.
    noticeable = 0.1 * margins * np.minimum(np.abs(at_start) / sizes, 1)
    tried = bool((np.abs(slopes) > noticeable[:, None]).any())
    if tried:
        limits = np.transpose([each.range for each in unknowns])
        # SciPy sizes its first step by the start, so that is moved off zero.
        found = least_squares(
            lambda y: misfit(y - 1),
            x + 1,
            lambda y: jacobian(y - 1),
            limits + 1,
            xtol=1e-5,
            ftol=1e-6,
            gtol=1e-3,
            max_nfev=_MAX_SOLVES,
        )
        x, settled = found.x - 1, found.status > 0
    assumed = [name for name, (_, margin) in given.items() if not margin]
    return _verdict(model, x, data, margins, assumed, tried, settled)


def _undecided(jacobian: Array) -> tuple[Array, Array]:
    """Which constants the data leave free by more than their own size, and the covariance."""
    _, strengths, directions = np.linalg.svd(jacobian)
    strengths = np.pad(strengths, (0, len(directions) - len(strengths)))
    # Directions that no measurement sees, less the round-off in which constants they involve.
    blind = strengths < 1e-6 * max(strengths[0], 1)
    directions[blind] *= np.abs(directions[blind]) > 1e-3
    covariance = (directions.T / np.where(blind, 1e-6, strengths) ** 2) @ directions
    return np.diag(covariance) > 1, covariance


def _verdict(
    model: _Model,
    x: Array,
    data: Array,
    margins: Array,
    assumed: list[str],
    tried: bool,
    settled: bool,
) -> Fit:
    result, found, slopes = model.at(x)
    loose, covariance = _undecided(slopes / margins[:, None])
    deviation = np.sqrt(np.diag(covariance))
    names = [each.name for each in model.free]
    linked = (np.abs(covariance) > 0.5 * np.outer(deviation, deviation)) & np.outer(loose, loose)
    group = connected_components(linked, directed=False)[1]
    undecided = [
        [name for name, own in zip(names, group, strict=True) if own == g]
        for g in np.unique(group[loose])
    ]
    misfit = (found - data) / margins
    freedom = max(len(data) - (~loose).sum(), 1)
    reached = bool(not tried or misfit @ misfit <= chdtri(freedom, 1e-3))

    notes = list(result.notes)
    if assumed:
        notes.append(f"{listing(assumed)} came with no uncertainty. Standard errors assume 1 %.")
    for each, place in zip(model.free, x, strict=True):
        if np.abs(each.range - place).min() < 1e-3:
            notes.append(f"{each.name} ended at its limit, where a standard error says little.")
    if not reached:
        worst = int(np.abs(misfit).argmax())
        verb = "reaches" if settled else "was found to reach"
        notes.append(
            f"No admissible material {verb} the data: the nearest misses {model.names[worst]} by "
            f"{abs(misfit[worst]):.3g} times its uncertainty. Check the data, their units, the "
            "limits and the fixed constants."
        )
    elif not settled:
        notes.append(
            f"The fit did not converge in {model.solves} solves. Start it from these values."
        )
    for members in undecided if reached else ():
        what = (
            members[0]
            if len(members) == 1
            else f"{listing(members)} apart: they trade against each other"
        )
        notes.append(
            f"The data cannot tell {what}. Measure a constant that depends on it more, or fix it."
        )
    decided = [
        (each, place, error)
        for each, place, error, free in zip(model.free, x, deviation, loose, strict=True)
        if reached and not free
    ]
    return Fit(
        values={each.name: each.at(place) for each, place, _ in decided},
        standard_errors={
            each.name: float(each.rate(place) * error) for each, place, error in decided
        },
        undecided=undecided if reached else [],
        reached=reached,
        measured={
            name: (float(v), float(m))
            for name, v, m in zip(model.names, data, margins, strict=True)
        },
        residuals=dict(zip(model.names, (found - data).tolist(), strict=True)),
        solves=model.solves,
        result=replace(result, converged=result.converged and settled),
        notes=tuple(notes),
    )
