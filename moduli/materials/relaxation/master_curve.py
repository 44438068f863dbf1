"""A measured curve at one reference temperature, beside the Prony series that was fitted to it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moduli import display
from moduli.errors import Array, InputError
from moduli.materials.relaxation.shifting import DRIFT, Shifts, as_sweeps, shifts_of, wlf_logs
from moduli.units import Units, with_unit

_DISAGREE = 1.5  # the factor between two rows of one frequency, past which they are two curves


@dataclass(frozen=True, eq=False)
class MasterCurve:
    """Moduli [row, part] against `abscissa`: storage and loss against omega, or one against time.

    `shifts` are those that were found for it, and `remarks` say what else was done to its rows.
    `temperature` is that of a single sweep which nothing shifts.
    """

    abscissa: Array
    measured: Array
    modulus: str  # "E" or "G"
    fitted: Array | None = None
    shifts: Shifts | None = None
    remarks: tuple[str, ...] = ()
    temperature: float | None = None

    @property
    def is_dynamic(self) -> bool:
        return self.measured.shape[1] == 2

    @property
    def _parts(self) -> tuple[str, ...]:
        return ("storage", "loss") if self.is_dynamic else ("relaxation",)

    @property
    def misfits(self) -> dict[str, tuple[float, float]]:
        """Of each part: the worst miss relative to that part itself, and where it is."""
        assert self.fitted is not None
        found = {}
        for name, fitted, measured in zip(self._parts, self.fitted.T, self.measured.T, strict=True):
            known = measured > 0
            if known.any():
                misses = np.abs(fitted[known] / measured[known] - 1)
                found[name] = float(misses.max()), float(self.abscissa[known][misses.argmax()])
        return found

    def notes(self, phase: str, degrees: str = "degrees") -> list[str]:
        """How well the series fits, and what was done to the rows."""
        axis = "omega" if self.is_dynamic else "t"
        misses = ", and ".join(
            f"its {name} modulus by {miss:.2%} (at {axis} = {place:.3g})"
            for name, (miss, place) in self.misfits.items()
        )
        notes = [
            f"Phase {phase} has a Prony fit of its master curve of {self.modulus}, from {axis} "
            f"= {self.abscissa.min():.3g} to {self.abscissa.max():.3g}. At worst it misses "
            f"{misses}. Beyond that range, its moduli are a guess."
        ]
        if self.temperature is not None:
            notes[0] += (
                f" It was measured at {self.temperature:.4g} {degrees}, and holds only there."
            )
        if (shifts := self.shifts) is not None:
            done = f"{len(shifts.logs)} sweeps were shifted to {shifts.reference:.4g} {degrees}."
            law = "They are too few, or shift too little, to give WLF constants."
            if shifts.wlf is not None:
                law = (
                    f"The WLF constants there are C1 = {shifts.wlf[1]:.4g} and C2 = "
                    f"{shifts.wlf[2]:.4g}, which miss the shifts by up to {shifts.misfit:.2g} "
                    "decades."
                )
            notes.append(f"Phase {phase}: {done} {law}")
        return [*notes, *(f"Phase {phase}: {remark}" for remark in self.remarks)]

    def to_dict(self) -> dict[str, Any]:
        """Its rows at the reference temperature, their misfits and any shifts, ready for JSON."""
        record: dict[str, Any] = {"modulus": self.modulus}
        record["omega" if self.is_dynamic else "time"] = self.abscissa.tolist()
        record |= dict(zip(self._parts, self.measured.T.tolist(), strict=True))
        record["misfits"] = {name: miss for name, (miss, _) in self.misfits.items()}
        if (shifts := self.shifts) is not None:
            record["temperatures"] = shifts.temperatures.tolist()
            record["log10_shifts"] = shifts.logs.tolist()
            record["wlf"] = None if shifts.wlf is None else shifts.wlf.tolist()
        return record

    def picture(self, units: Units) -> bytes:
        """The rows with their fit, and the shifts with theirs, as a PNG."""
        assert self.fitted is not None
        count = 1 if self.shifts is None else 2
        figure, (curve, *rest) = display.panels(1, count, (4.8 * count, 3.8))
        order = np.argsort(self.abscissa)
        for at, name in enumerate(self._parts):
            colour = display.COLOURS[at]
            curve.loglog(self.abscissa, self.measured[:, at], ".", color=colour, label=name)
            curve.loglog(self.abscissa[order], self.fitted[order, at], color=colour, linewidth=1)
        curve.plot([], [], color="black", linewidth=1, label="Prony series")
        curve.set(
            xlabel=omega_title(units) if self.is_dynamic else with_unit("time", units),
            ylabel=with_unit(self.modulus, units, "stress"),
        )
        curve.legend(fontsize="small")
        if (shifts := self.shifts) is not None:
            curve.set_title(
                f"Master curve at {shifts.reference:.4g} {units.get('temperature', '')}"
            )
            rest[0].plot(shifts.temperatures, shifts.logs, "o", label="measured")
            if shifts.wlf is not None:
                dense = np.linspace(shifts.temperatures[0], shifts.temperatures[-1], 100)
                label = "WLF: C1 = {:.4g}, C2 = {:.4g}".format(*shifts.wlf[1:])
                rest[0].plot(dense, wlf_logs(shifts.wlf, dense), color="black", label=label)
            rest[0].set(xlabel=with_unit("temperature", units), ylabel="log10 of the shift")
            rest[0].legend(fontsize="small")
        return display.png(figure)


def omega_title(units: Units) -> str:
    return f"angular frequency (rad/{units['time']})" if "time" in units else "angular frequency"


def at_one_temperature(
    curve: MasterCurve, temperatures: Array | None, reference: float | None, wlf: Array | None
) -> MasterCurve:
    """The curve at T0 of a given `wlf`; or else with its sweeps laid on each other."""
    if temperatures is None:
        if reference is not None:
            raise InputError("reference is for rows that have temperatures. Leave it out.")
        _check_single(curve)
        return curve
    if wlf is not None and reference not in (None, wlf[0]):
        raise InputError("The reference of a master curve is T0 of its wlf. Leave it out.")
    sign = 1 if curve.is_dynamic else -1  # a long time is a low frequency
    if np.ptp(temperatures) <= DRIFT:
        temperatures = np.full(len(temperatures), np.median(temperatures))
        if wlf is None:
            if reference is not None and abs(reference - temperatures[0]) > DRIFT:
                raise InputError("One sweep cannot be shifted to another reference. Give wlf.")
            _check_single(curve)
            return replace(curve, temperature=float(temperatures[0]))
    elif _is_shifted_already(curve, temperatures):
        remark = "Its sweeps lie on one curve already, so their temperatures were not used."
        return replace(curve, remarks=(remark,))
    if wlf is not None:
        logs = wlf_logs(wlf, temperatures)
        remarks = [f"Its rows were shifted to {wlf[0]:g} degrees by its wlf."] if logs.any() else []
        return replace(curve, abscissa=curve.abscissa * 10 ** (sign * logs), remarks=tuple(remarks))

    usable = (curve.abscissa > 0) & (curve.measured > 0).all(axis=1)
    log_rate = sign * np.log10(curve.abscissa[usable])
    sweeps = as_sweeps(temperatures[usable], log_rate, np.log10(curve.measured[usable]))
    shifts = shifts_of(sweeps, reference)
    remarks = [f"{(~usable).sum()} rows with a zero were left out."] if not usable.all() else []
    if len(sweeps.sweep) != usable.sum() or (sweeps.log_rate != log_rate).any():
        remarks.append("Its temperature is a ramp, which was sampled at even steps.")
    abscissa = 10 ** (sign * (sweeps.log_rate + shifts.logs[sweeps.sweep]))
    return MasterCurve(abscissa, 10**sweeps.log_moduli, curve.modulus, None, shifts, tuple(remarks))


def _is_shifted_already(curve: MasterCurve, temperatures: Array) -> bool:
    """Whether all rows lie on one curve, on which warm and cold ones have decades between them."""
    rows = np.flatnonzero(curve.abscissa > 0)
    logs, ends = np.log10(curve.abscissa[rows]), temperatures[rows]
    coldest, warmest = logs[ends <= ends.min() + DRIFT], logs[ends >= ends.max() - DRIFT]
    return abs(np.median(coldest) - np.median(warmest)) > 1 and not _has_two_curves(curve)


def _has_two_curves(curve: MasterCurve) -> bool:
    """Whether the modulus often jumps, both up and down, from one row to the next in order."""
    steps = np.diff(np.log(curve.measured[np.argsort(curve.abscissa, kind="stable"), 0]))
    jumps = min((steps > np.log(_DISAGREE)).sum(), (steps < -np.log(_DISAGREE)).sum())
    return bool(jumps >= max(2, 0.1 * len(np.unique(curve.abscissa))))


def _check_single(curve: MasterCurve) -> None:
    if _has_two_curves(curve):
        raise InputError(
            "The rows hold several curves that disagree. Give each row its temperature, or keep "
            "one curve."
        )
