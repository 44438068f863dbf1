"""A cell's mean stress and strain along a path of loads, and its fields at the end."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from moduli import display
from moduli.description.markup import Described
from moduli.description.parts import Block, Figure, Remark, Section, Table, notes_of
from moduli.display import Axes, axes_or_new
from moduli.errors import (
    FORMAT_VERSION,
    AccuracyWarning,
    Array,
    InputError,
    check_format,
    number,
    one_of,
)
from moduli.results.local.field_plots import plot_field
from moduli.units import Units, with_unit
from moduli.voigt import COMPONENTS, CONVENTION

STRAINS = tuple(f"{'e' if name[0] == name[1] else 'g'}{name}" for name in COMPONENTS)
STRESSES = tuple(f"s{name}" for name in COMPONENTS)
_VAGUE = 0.02  # of an offset stress: what interpolation may leave open unsaid
_MOST_ROWS, _MOST_PHASES = 30, 6  # that are shown


@dataclass(frozen=True, eq=False, repr=False)
class StepFields:
    """The means in each element, as `columns` by name, such as "plastic_strain" or "stress_11".

    The rest says where those lie, as in `Fields`.
    """

    columns: dict[str, Array]
    points: Array
    cells: Array
    at_points: bool
    labels: tuple[Hashable, ...]
    phase: Array
    voxels: Array | None = None
    spacing: Array | None = None
    comm: None = None  # every rank has them whole

    def plot(self, name: str = "plastic_strain", ax: Axes | None = None) -> Axes:
        """Draw one column, in 3D on the middle section. The axes are returned."""
        return plot_field(self, self.columns, name, ax)


@dataclass(frozen=True)
class Loading:
    """The first steps that load the cell one way at a fixed temperature, after heat at most."""

    first: int  # the row at which it starts
    last: int
    component: int  # the one that it drives most
    elastic_strain: Sequence[float]  # its strain and stress if nothing yielded
    elastic_stress: Sequence[float]
    is_uniaxial: bool


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Described):
    """An estimate of a cell's response. Row 0 is the unloaded state, and each other one a step.

    `strain` and `stress` are [row, 6], in the order 11, 22, 33, 23, 13, 12 with engineering shear.
    `phase_stress` has the same for the mean in each phase. If `converged` is False, the rows end
    early and the last note says why.

    `step_error` and `mesh_error` are estimates, as shares of the greatest stress or strain.
    """

    strain: Array
    stress: Array
    temperature: Array
    phase_stress: dict[Hashable, Array]
    converged: bool
    notes: tuple[str, ...]
    discretization: str
    fractions: dict[Hashable, float]
    loading: Loading | None = None
    step_error: float | None = None
    mesh_error: float | None = None
    fields: StepFields | None = None
    units: Units = field(default_factory=dict)

    def _plastic(self) -> tuple[Array, Array]:
        """Along the first loading: the strain beyond the elastic line, and the stress, both > 0."""
        if (own := self.loading) is None:
            raise InputError(
                "The path has no first loading at a fixed temperature. Give the temperature and "
                "the load a segment each."
            )
        rows, row = slice(own.first, own.last + 1), own.component
        sense = np.sign(own.elastic_stress[row])
        strain, stress = (
            sense * (x[rows, row] - x[own.first, row]) for x in (self.strain, self.stress)
        )
        return strain - stress * own.elastic_strain[row] / own.elastic_stress[row], stress

    def offset_stress(self, offset: float = 0.002) -> float | None:
        """The size of the stress at which the first loading leaves its elastic line by `offset`.

        It is linear between the steps, and warns if those are too long for that. None if the
        loading ends before.
        """
        stress, doubt = self._offset_stress(number("offset", offset, above=0))
        if doubt:
            warnings.warn(doubt, AccuracyWarning, stacklevel=2)
        return stress

    def _offset_stress(self, offset: float) -> tuple[float | None, str]:
        plastic, stress = self._plastic()
        if not len(beyond := np.flatnonzero(plastic >= offset)):
            return None, ""

        def along_chord(row: int) -> float:
            """On the line through that row and the one before."""
            rise, run = stress[row] - stress[row - 1], plastic[row] - plastic[row - 1]
            return float(stress[row] + (offset - plastic[row]) * rise / run)

        # A curve that bends down lies above its chord, and below the lines of the next ones.
        row, found = beyond[0], along_chord(beyond[0])
        flowing = np.flatnonzero(np.diff(plastic) > 1e-3 * offset) + 1
        most = min([stress[row], *(along_chord(at) for at in (row - 1, row + 1) if at in flowing)])
        if most - found <= _VAGUE * most:
            return found, ""
        return found, (
            f"The steps are too long for the offset stress, which lies between about {found:.4g} "
            f"and {most:.4g}. Take more of them."
        )

    def hardening_table(self) -> Array:
        """Rows of (plastic strain, stress) from the first loading, which must be uniaxial."""
        plastic, stress = self._plastic()
        if self.loading is None or not self.loading.is_uniaxial:
            raise InputError('A table of hardening needs uniaxial stress, as in {"e11": 0.02}.')
        flowing = np.flatnonzero(plastic > 1e-5 * np.abs(self.strain).max())
        if len(flowing) < 2:
            raise InputError("A table of hardening needs two plastic steps. Load the cell further.")
        # It starts where the line through the first two plastic rows has no plastic strain.
        a, b = flowing[:2]
        first = stress[a] - plastic[a] * (stress[b] - stress[a]) / (plastic[b] - plastic[a])
        rows = np.column_stack([plastic, np.maximum.accumulate(stress)])[a:]
        return np.vstack([[0, np.clip(first, stress[a - 1], stress[a])], rows])

    @property
    def columns(self) -> dict[str, Array]:
        """Each quantity by its name in a path, and each phase's stresses as "s11 in LABEL"."""
        found = dict(
            zip((*STRAINS, *STRESSES), np.hstack([self.strain, self.stress]).T, strict=True)
        )
        found["temperature"] = self.temperature
        for label, stress in self.phase_stress.items():
            found |= {f"{n} in {label}": own for n, own in zip(STRESSES, stress.T, strict=True)}
        return found

    @property
    def _component(self) -> int:
        if self.loading is not None:
            return self.loading.component
        return int(np.abs(self.stress).max(axis=0).argmax()) if self._is_loaded else 0

    @property
    def _is_loaded(self) -> bool:
        """Whether there is a mean stress, and not heat alone."""
        inside = max((np.abs(own).max() for own in self.phase_stress.values()), default=0)
        return bool(np.abs(self.stress).max() > 1e-3 * inside)

    def plot(self, ax: Axes | None = None, component: str | None = None) -> Axes:
        """Draw a stress against its strain, with each phase's. By default the one that is driven.

        `component` is such as "11". With no mean stress, they are drawn against the temperature.
        """
        row = self._component
        if component is not None:
            row = COMPONENTS.index(one_of("component", str(component).lstrip("egs"), COMPONENTS))
        ax, along, title = axes_or_new(ax), self.strain[:, row], STRAINS[row]
        if not self._is_loaded and self.temperature.any():
            along, title = self.temperature, "rise in temperature"
        if 1 < len(self.phase_stress) <= _MOST_PHASES:
            for (label, stress), colour in zip(
                self.phase_stress.items(), display.COLOURS, strict=False
            ):
                ax.plot(
                    along, stress[:, row], "--", color=colour, label=f"in {display.as_text(label)}"
                )
        ax.plot(along, self.stress[:, row], "ko-", markersize=3, label="the cell")
        if not self.converged:
            ax.plot(along[-1], self.stress[-1, row], "rx", markersize=10, label="ends early")
        ax.set(xlabel=title, ylabel=with_unit(STRESSES[row], self.units, "stress"))
        ax.locator_params(axis="x", nbins=6)
        ax.grid(alpha=0.3)
        ax.legend(fontsize=8)
        return ax

    def sections(self) -> list[Section]:
        row = self._component
        names = [STRAINS[row], STRESSES[row], *(["temperature"] if self.temperature.any() else [])]
        if 1 < len(self.phase_stress) <= _MOST_PHASES:
            names += [f"{STRESSES[row]} in {label}" for label in self.phase_stress]
        every = -(-len(self.strain) // _MOST_ROWS)
        shown = sorted({*range(0, len(self.strain), every), len(self.strain) - 1})
        noise = 1e-6 * max(np.abs(own).max() for own in (self.stress, *self.phase_stress.values()))
        columns = [self.columns[name] for name in names]
        columns = [
            np.where((abs(x) < noise) & (n[0] == "s"), 0.0, x)
            for n, x in zip(names, columns, strict=True)
        ]
        header = [
            "step",
            *(with_unit(n, self.units, "stress") if n[0] == "s" else n for n in names),
        ]
        rows = [[step, *(float(f"{own[step]:.5g}") for own in columns)] for step in shown]
        blocks: list[Block] = [Figure("The curve.", lambda: display.drawn(self.plot, (6, 4)))]
        blocks += [Table("The curve", header, rows), *self._findings(), *notes_of(self.notes)]
        if self.fields is not None and "plastic_strain" in self.fields.columns:
            own = self.fields
            caption = "The equivalent plastic strain at the end; in 3D, on the middle section."
            blocks.append(
                Figure(caption, lambda: display.each_drawn(["plastic_strain"], own.plot, (5, 4)))
            )
        return [Section("Stress and strain", blocks)]

    def _findings(self) -> list[Block]:
        found: list[Block] = []
        stress, doubt = self._offset_stress(0.002) if self.loading else (None, "")
        if doubt:
            found.append(Remark(doubt, "warning"))
        elif stress is not None:
            name = STRESSES[self._component]
            found.append(Remark(f"The 0.2 % offset stress is {stress:.5g}, in {name}.", "finding"))
        errors = {"steps": self.step_error, "mesh": self.mesh_error}
        known = [f"{100 * x:.2g} % from its {name}" for name, x in errors.items() if x is not None]
        how = (
            f"It errs by about {', and '.join(known)}."
            if known
            else "Ask for errors to see how far off it is."
        )
        found.append(
            Remark(f"A curve is an estimate, here on {self.discretization}. {how}", "finding")
        )
        if not self.converged:
            found.append(Remark("NOT CONVERGED. The path was not followed to its end.", "warning"))
        return found

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without the fields. `from_dict` restores it."""
        plain = {own.name: getattr(self, own.name) for own in fields(self) if own.name != "fields"}
        return plain | {
            "format_version": FORMAT_VERSION,
            "convention": CONVENTION,
            **{name: plain[name].tolist() for name in ("strain", "stress", "temperature")},
            "phase_stress": {str(label): own.tolist() for label, own in self.phase_stress.items()},
            "fractions": {str(label): share for label, share in self.fractions.items()},
            "loading": None if self.loading is None else vars(self.loading),
            "units": dict(self.units),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Curve":
        """The curve of `to_dict`, whose labels are now texts."""
        check_format(data, "curves")
        given = {own.name: data[own.name] for own in fields(cls) if own.name in data}
        given |= {name: np.array(data[name]) for name in ("strain", "stress", "temperature")}
        given["phase_stress"] = {name: np.array(own) for name, own in data["phase_stress"].items()}
        given["loading"] = data["loading"] and Loading(**data["loading"])
        given["notes"] = tuple(data["notes"])
        return cls(**given)

    def __repr__(self) -> str:
        row = self._component
        end = (
            f"{STRAINS[row]}={self.strain[-1, row]:.5g}, {STRESSES[row]}={self.stress[-1, row]:.5g}"
        )
        return f"Curve({len(self.strain) - 1} steps to {end}, converged={self.converged})"
