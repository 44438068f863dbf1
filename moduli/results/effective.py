"""The effective tensors of a cell, with their bracket and their notes."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from moduli import display, voigt
from moduli.bracket import (
    NOT_CERTIFIED,
    Interval,
    intervals,
    relative_width,
    verdict,
    width_text,
)
from moduli.description.constants import constants_table, tensor_tables
from moduli.description.markup import Described
from moduli.description.parts import Block, Figure, Remark, Section, notes_of
from moduli.display import Axes
from moduli.errors import (
    FORMAT_VERSION,
    AccuracyWarning,
    Array,
    InputError,
    check_format,
    listing,
    one_of,
    whole,
)
from moduli.materials.account import INSTANTANEOUS
from moduli.materials.material import Material
from moduli.materials.scales import SmallerScale, factors_between
from moduli.results.derivatives import Derivatives
from moduli.results.local.fields import Fields
from moduli.tensors import (
    FREE_STRAINS,
    SYMBOLS,
    Tensors,
    headline,
    is_free_strain,
    name_of,
    quantities,
)
from moduli.units import Units, with_unit

_STEP = 1e-4
_RECORD = ("method", "converged", "solver", "iterations", "unknowns")
# The attribute that holds the range of each free strain.
RANGES = {
    "thermal_expansion": "expansion_range",
    "plane_stress_expansion": "sheet_expansion_range",
    "eigenstrain": "eigenstrain_range",
    "plane_stress_eigenstrain": "sheet_eigenstrain_range",
}
_SHARED_WITH_BOUNDS = (
    "dimensions",
    "fibre_axis",
    "units",
    "density",
    "left_out",
    "notes",
    "converged",
)
_NO_SHEET = (
    "These tensors are those of the long prism. The thin sheet of plane_stress stays behind."
)
_APPARENT = {"displacement": "stiffest", "traction": "softest"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Effective(Tensors, Described):
    """The effective properties of a unit cell, as any method returns them.

    `lower` and `upper` hold the true tensors between them as quadratic forms, or are None.
    Read the range of a single modulus from `bracket`: an off-diagonal term or a Poisson ratio
    of `lower` is no bound. `converged` is False when a tolerance or an iteration was not met;
    without a bracket it says nothing about the mesh. `notes` holds what the user should know.
    `fractions` gives each label's volume fraction, and `holes` the porosity, meshed or not.

    >>> from exactcell import Material, homogenize, laminate
    >>> phases = {0: Material.isotropic(1, 0.25), 1: Material.isotropic(3, 0.25)}
    >>> round(homogenize(laminate(), phases).engineering_constants["E3"], 6)
    2.0
    """

    method: str = ""
    converged: bool = True
    lower: "Effective | None" = None
    upper: "Effective | None" = None
    solver: str = ""
    iterations: int = 0
    unknowns: int = 0
    notes: tuple[str, ...] = ()
    fields: Fields | None = None
    missing: Mapping[str, str] = field(default_factory=dict)
    fractions: Mapping[Hashable, float] = field(default_factory=dict)
    holes: float = 0.0
    dimensions: int = 2  # of the cell
    # Changes of each tensor, [sample, row, column], whose squares add up to its variance.
    scatter: Mapping[str, Array] | None = None
    derivatives: Derivatives | None = None
    # If one phase alone conducts: its volume fraction, and its conductivity along each axis.
    conducting: tuple[float, tuple[float, ...]] | None = None
    # The least and the greatest value of each entry of the expansion, as [2, 3, 3].
    expansion_range: Array | None = None
    # The same of a thin sheet's, as [2, 2, 2].
    sheet_expansion_range: Array | None = None
    eigenstrain_range: Array | None = None
    sheet_eigenstrain_range: Array | None = None
    # For true 3D shapes, an estimate of the relative change that meshing their surfaces makes.
    geometry_error: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # those that are not defaults
    geometry: str = ""  # what was solved, and so what a bracket holds for
    units: Units = field(default_factory=dict)  # their names by dimension, if a case states them
    density: float | None = None  # if every solid phase has one
    fibre_axis: int = 3  # the number that the cell's z has here
    rests_on_estimate: bool = False  # whether some phase is a result with no bracket
    left_out: tuple[str, ...] = ()  # the "plasticity" and "relaxation" of its phases, at any scale
    # In a sweep, the factors on a case's stresses: one of "first_failure", and two of "limit_load".
    strengths: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Either bound may go onto a card or into the next scale, which must know its axes.
        shared = {name: getattr(self, name) for name in _SHARED_WITH_BOUNDS}
        for name in ("lower", "upper"):
            if (side := getattr(self, name)) is not None:
                object.__setattr__(self, name, replace(side, **shared))

    @property
    def is_periodic(self) -> bool:
        """Whether the cell was solved as periodic."""
        return bool(self.options.get("boundary", "periodic") == "periodic")

    @property
    def _has_a_sheet(self) -> bool:
        return self.dimensions == 2 and "plane_stress" in self.tensors

    @property
    def formation_factor(self) -> Array:
        """For one conducting phase: its k over the effective k, along axes 1, 2 and 3.

        It is infinite along an axis on which the phase does not percolate.
        """
        if self.conducting is None:
            raise InputError(
                "Tortuosity and formation factor need one conducting phase, among pores or phases "
                "of conductivity 0."
            )
        with np.errstate(divide="ignore"):
            return np.divide(self.conducting[1], np.abs(np.diag(self.conductivity)))

    @property
    def tortuosity(self) -> Array:
        """The tortuosity factor along each axis: volume fraction times `formation_factor`."""
        return self.formation_factor * (self.conducting or (0.0,))[0]

    @property
    def transport(self) -> dict[str, float]:
        """Each "tortuosity1" to "formation_factor3", by the name of its bracket. May be empty."""
        names = ("tortuosity", "formation_factor") if self.conducting else ()
        return {f"{n}{i}": x for n in names for i, x in enumerate(getattr(self, n).tolist(), 1)}

    @property
    def width(self) -> float | None:
        """The largest (upper - lower) / upper over all loads, or None without a bracket."""
        if self.lower is None or self.upper is None:
            return None
        return max(
            relative_width(self.lower.tensors[name], upper)
            for name, upper in self.upper.tensors.items()
        )

    @property
    def brackets(self) -> dict[str, Interval]:
        """The certified range of every modulus, by name. Empty without a bracket."""
        if self.lower is None or self.upper is None:
            return {}
        least, most = (replace(s, conducting=self.conducting) for s in (self.upper, self.lower))
        ends = zip(least.transport.items(), most.transport.values(), strict=True)
        found = intervals(self.lower, self.upper) | {n: Interval(a, b) for (n, a), b in ends}
        for tensor, attribute in RANGES.items():
            if (pair := getattr(self, attribute)) is not None:
                low, high = (voigt.entries(*SYMBOLS[tensor], end) for end in pair)
                found |= {name: Interval(low[name], high[name]) for name in low}
        return found

    def bracket(self, name: str) -> Interval:
        """The certified range of one constant, such as "C12", "E3", "K_hill" or "alpha11"."""
        ranges = self.brackets
        if not ranges:
            raise InputError("This result has no bracket. Call homogenize with bounds=True.")
        return ranges[one_of("modulus", name_of(name), ranges)]

    def derivative(self, changes: Mapping[Hashable, ArrayLike], of: str | None = None) -> Array:
        """The change in a tensor, to first order, when that of some labels changes by these.

        `of` is "stiffness" or "conductivity", and by default the first that the result has. A
        stiffness is 6x6, or 3x3 after an in-plane solve.
        """
        return self._derivatives().total(changes, of)

    def phase_derivatives(self, change: ArrayLike | None = None, of: str | None = None) -> Array:
        """The `derivative` for each label by itself: [label, row, row], ordered as `fractions`.

        `change` is one tensor, or one for each label. By default it is each label's own, which
        gives the derivative by the logarithm of a factor on it. A void that changes gets NaN.
        """
        return self._derivatives().by_phase(change, of)

    def element_derivatives(self, change: ArrayLike | None = None, of: str | None = None) -> Array:
        """As `phase_derivatives`, for each element. This needs `derivatives="elements"`.

        The first axes are those of the grid's array, or the mesh's elements. Those of a DOLFINx
        mesh go by their global numbers. `change` is one tensor, or has those axes too.
        """
        return self._derivatives().by_element(change, of)

    def _derivatives(self) -> Derivatives:
        if self.derivatives is None:
            raise InputError(
                "This result has no derivatives. Call homogenize with derivatives=True."
            )
        return self.derivatives

    def standard_error(self, name: str) -> float:
        """How far a constant would differ in another window of this size: an estimate."""
        if self.scatter is None:
            raise InputError("This result has no scatter. Call homogenize with scatter=True.")
        values = quantities(self)
        name = one_of("modulus", name, [key for key in values if not is_free_strain(key)])
        slopes = []
        for sample in range(len(next(iter(self.scatter.values())))):
            moved = {
                k: self.tensors[k] + _STEP * changes[sample] for k, changes in self.scatter.items()
            }
            slopes.append((quantities(Tensors(moved))[name] - values[name]) / _STEP)
        return float(np.linalg.norm(slopes))

    def as_material(self) -> Material:
        """This composite as a phase of the next scale, whose bracket then includes this one's."""
        notes = *self.notes, *boundary_remarks(self)
        if not self.converged:
            notes = ("The solve did not converge.", *notes)
            warnings.warn(notes[0], AccuracyWarning, stacklevel=2)
        if self._has_a_sheet:
            notes += (_NO_SHEET,)
            warnings.warn(_NO_SHEET, AccuracyWarning, stacklevel=2)
        names = ("plane_strain", "stiffness", *FREE_STRAINS, "conductivity")
        tensors = {name: self.tensors[name] for name in names if self.has(name)}
        if "conductivity" in tensors and not voigt.is_positive_definite(self.conductivity):
            raise InputError(
                "This result conducts nothing along some axis, which no phase may. Leave out the "
                "conductivities, or give the insulator a small one."
            )
        factors: dict[str, tuple[float, float]] = {}
        if self.lower is not None and self.upper is not None and not self.rests_on_estimate:
            for name in ("plane_strain", "stiffness", "conductivity"):
                if name in tensors:
                    ends = self.lower.tensors[name], self.upper.tensors[name]
                    key = name if name == "conductivity" else "stiffness"
                    factors[key] = factors_between(tensors[name], *ends)
        # Releases before 0.4 kept no `left_out`, and told of relaxation in a note alone.
        relaxes = any(note.endswith(INSTANTANEOUS) for note in notes)
        left_out = tuple(sorted({*self.left_out, *["relaxation"] * relaxes}))
        has_fibres = self.dimensions == 2 or self.fibre_axis != 3
        return Material(
            tensors,
            density=self.density,
            fibre_axis=self.fibre_axis if has_fibres else None,
            smaller_scale=SmallerScale(factors, notes, self.fractions, left_out, self.units),
        )

    def with_axis(self, axis: int) -> "Effective":
        """The same with its axes renumbered cyclically, so that the cell's z becomes `axis`.

        `with_axis(1)` gives a ply's E1, E2, G12 and nu12. Brackets go along. Fields, derivatives
        and the tensors of a thin sheet stay behind.
        """
        if whole("axis", axis, 1, 3) == self.fibre_axis:
            return self
        if self.has("plane_strain") and not self.has("stiffness"):
            raise InputError(f"Other axes need the 6x6, but {self._why_missing('stiffness')}")
        turn = voigt.renumbering(axis, self.fibre_axis)

        def turned(tensors: Mapping[str, Array]) -> dict[str, Array]:
            names = (*FREE_STRAINS, "conductivity")
            found = {name: turn @ tensors[name] @ turn.T for name in names if name in tensors}
            if "stiffness" in tensors:
                back = voigt.into_own_axes(turn)
                found["stiffness"] = back.T @ tensors["stiffness"] @ back
                found["plane_strain"] = voigt.part(found["stiffness"], voigt.IN_PLANE)
            return found

        changes: dict[str, Any] = dict.fromkeys(("fields", "derivatives", *RANGES.values()))
        for name, side in (("lower", self.lower), ("upper", self.upper)):
            changes[name] = side and replace(side, tensors=turned(side.tensors))
        if self.dimensions == 2:
            why = "with_axis leaves a thin sheet behind."
            changes["missing"] = {**self.missing, "plane_stress": why}
        if self._has_a_sheet:
            changes["notes"] = *self.notes, _NO_SHEET
        order = turn.argmax(axis=1).tolist()
        for name in FREE_STRAINS:
            if (pair := getattr(self, RANGES[name])) is not None:
                changes[RANGES[name]] = voigt.part(pair, order)
        if self.conducting is not None:
            share, along = self.conducting
            changes["conducting"] = share, tuple(along[at] for at in order)
        scatter = self.scatter and turned(self.scatter)
        return replace(
            self, tensors=turned(self.tensors), scatter=scatter, fibre_axis=axis, **changes
        )

    @property
    def convention(self) -> str:
        """A sentence on its order and its axes."""
        if self.fibre_axis == 3:
            return voigt.CONVENTION
        axes = listing(np.roll(list("xyz"), self.fibre_axis))
        return f"{voigt.ORDER} Axes 1, 2 and 3 are the cell's {axes}."

    def to_dict(self) -> dict[str, Any]:
        """Everything but the fields and the derivatives, ready for JSON."""
        record: dict[str, Any] = {"format_version": FORMAT_VERSION, "convention": self.convention}
        record |= {name: getattr(self, name) for name in _RECORD}
        record |= {"notes": list(self.notes), "missing": dict(self.missing)}
        record["options"] = dict(self.options)
        # Pairs, since the keys of JSON cannot be numbers.
        record |= {"fractions": [list(pair) for pair in self.fractions.items()]}
        record |= {"holes": self.holes, "dimensions": self.dimensions, "geometry": self.geometry}
        for name, side in (("tensors", self), ("lower", self.lower), ("upper", self.upper)):
            if side is not None:
                record[name] = {key: tensor.tolist() for key, tensor in side.tensors.items()}
        if self.conducting is not None:
            record["conducting"] = {"fraction": self.conducting[0], "k": list(self.conducting[1])}
        for attribute in RANGES.values():
            if (pair := getattr(self, attribute)) is not None and np.isfinite(pair).all():
                record[attribute] = pair.tolist()
        if self.units:
            record["units"] = dict(self.units)
        if self.density is not None:
            record["density"] = self.density
        if self.fibre_axis != 3:
            record["fibre_axis"] = self.fibre_axis
        if self.rests_on_estimate:
            record["rests_on_estimate"] = True
        if self.left_out:
            record["left_out"] = list(self.left_out)
        if self.strengths:
            record["strengths"] = dict(self.strengths)
        if self.geometry_error is not None:
            record["geometry_error"] = self.geometry_error
        if self.scatter is not None:
            record["scatter"] = {key: changes.tolist() for key, changes in self.scatter.items()}
        return record

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Effective":
        """The result that `to_dict` wrote."""
        check_format(record)
        sides = {
            name: {key: np.array(tensor, dtype=float) for key, tensor in record[name].items()}
            for name in ("tensors", "lower", "upper", "scatter")
            if name in record
        }
        phase = record.get("conducting")
        ranges: dict[str, Any] = {
            name: np.array(record[name]) for name in RANGES.values() if record.get(name)
        }

        def bound(side: str) -> "Effective | None":
            method = f"{record['method']} {side} bound"
            return cls(sides[side], method=method) if side in sides else None

        return cls(
            sides["tensors"],
            conducting=phase and (phase["fraction"], tuple(phase["k"])),
            lower=bound("lower"),
            upper=bound("upper"),
            scatter=sides.get("scatter"),
            geometry_error=record.get("geometry_error"),
            notes=tuple(record["notes"]),
            missing=record["missing"],
            fractions=dict(record.get("fractions", ())),
            holes=record.get("holes", 0.0),
            dimensions=record.get("dimensions", 2),
            geometry=record.get("geometry", ""),
            options=record.get("options", {}),
            units=record.get("units", {}),
            density=record.get("density"),
            fibre_axis=record.get("fibre_axis", 3),
            rests_on_estimate=record.get("rests_on_estimate", False),
            left_out=tuple(record.get("left_out", ())),
            strengths=record.get("strengths", {}),
            **{name: record[name] for name in _RECORD},
            **ranges,
        )

    def _why_missing(self, name: str) -> str:
        for of_prism, of_sheet in FREE_STRAINS.items():
            if name == of_sheet:
                name = of_prism if self.has("plane_stress") else "plane_stress"
        if name == "eigenstrain" and self.method in ("FEM", "GMC", "HFGMC"):
            return self.missing.get(name, "no phase has one. See Material.with_eigenstrain.")
        return self.missing.get(name, f"{self.method or 'this result'} does not give it.")

    @property
    def main_constants(self) -> tuple[str, ...]:
        """The names of the few constants that sum this result up."""
        if not self.has("plane_strain"):
            return ("k11", "k22", "k33")
        if self.fibre_axis == 1:
            return ("E1", "E2", "G12", "nu12")
        return ("E1", "G12", "nu12") if self.dimensions == 3 else tuple(voigt.PLANAR_MODES)

    def plot(self, ax: Axes | None = None, *, plane: str = "12") -> Axes:
        """Draw Young's modulus by direction in a plane, with its bracket. Returns the axes."""
        first, second = (
            int(digit) - 1 for digit in one_of("plane", str(plane), ("12", "13", "23"))
        )
        ax = display.axes_or_new(ax)
        angles = np.radians(np.arange(361))
        direction = np.zeros((len(angles), 3))
        direction[:, first], direction[:, second] = np.cos(angles), np.sin(angles)
        stress = direction[:, [0, 1, 2, 1, 0, 0]] * direction[:, [0, 1, 2, 2, 2, 1]]
        name = "stiffness" if self.has("stiffness") or plane != "12" else "plane_strain"
        stress = stress if name == "stiffness" else stress[:, voigt.IN_PLANE]

        def young(source: Effective) -> Array:
            if not voigt.is_positive_definite(stiffness := source._tensor(name)):
                return 0 * angles
            return 1 / np.einsum("ai,ij,aj->a", stress, np.linalg.inv(stiffness), stress)

        x = angles if ax.name == "polar" else np.degrees(angles)
        ax.plot(x, young(self), color=display.COLOURS[0], label=self.method or "value")
        if self.lower is not None and self.upper is not None:
            ax.fill_between(
                x,
                young(self.lower),
                young(self.upper),
                alpha=0.25,
                color=display.COLOURS[0],
                label="bracket",
            )
        title = "Young's modulus" if name == "stiffness" else "Young's modulus in plane strain"
        ax.set_title(with_unit(title, self.units, "stress"))
        if ax.name != "polar":
            ax.set(
                xlabel=f"degrees from axis {first + 1} toward axis {second + 1}",
                xlim=(0, 180),
                xticks=range(0, 181, 30),
            )
        ax.set_ylim(0, 1.1 * max(young(self).max(), ax.get_ylim()[1] / 1.1))
        ax.legend(loc="lower right")
        return ax

    @property
    def composition(self) -> str:
        """A sentence with each label's volume fraction."""
        shares = listing(f"{label}: {share:.6g}" for label, share in self.fractions.items())
        mass = ""
        if self.density is not None:
            mass = f" {with_unit('Density', self.units, 'density')}: {self.density:.6g}."
        return f"Fractions: {shares}; holes: {self.holes:.6g}.{mass}"

    def sections(self) -> list[Section]:
        brackets = self.brackets
        constants: list[Block] = [self.composition] if self.fractions else []
        constants.append(constants_table(headline(self) | self.transport, brackets, self.units))
        constants += self.remarks()
        how = f"{self.method or 'Result'}"
        if self.unknowns:
            how += f": {self.unknowns:,} unknowns"
        if self.solver:
            how += f"; solver: {self.solver}; iterations: {self.iterations}"
        tensors: list[Block] = [f"{how}.", self.convention]
        tensors += tensor_tables(self, brackets, self.units)
        if self.has("plane_strain"):
            tensors.append(Figure("Young's modulus by direction.", self._directions))
        return [Section("Constants", constants), Section("Tensors", tensors)]

    def remarks(self) -> list[Block]:
        """What is known of its error, and its notes, as blocks of a description."""
        blocks: list[Block] = []
        if self.width is not None:
            blocks.append(Remark(verdict(self.width, self.geometry), "finding"))
            if self.geometry_error:
                share = width_text(self.geometry_error)
                blocks.append(f"Meshing the true surfaces adds about {share}: an estimate.")
        elif self.method in ("FEM", "reduced model"):
            blocks.append(Remark(NOT_CERTIFIED, "finding"))
        if not self.converged:
            blocks.append(Remark(" ".join(["NOT CONVERGED.", *self.notes]), "warning"))
        return [*blocks, *boundary_remarks(self), *notes_of(self.notes)]

    def _directions(self) -> bytes:
        planes = ("12", "13", "23") if self.has("stiffness") else ("12",)
        return display.each_drawn(planes, lambda plane, panel: self.plot(panel, plane=plane))

    def __repr__(self) -> str:
        ranges = self.brackets
        planar = "bulk" in self.main_constants  # then the stiffness may have no inverse
        named = {
            n: getattr(self, n) if planar else quantities(self)[n] for n in self.main_constants
        }
        shown = [
            f"{name}={ranges[name].rounded(value) if ranges else format(value, '.6g')}"
            for name, value in named.items()
        ]
        shown += [f"width={width_text(self.width)}"] if self.width is not None else []
        return f"Effective({', '.join(shown)}, method={self.method!r}, converged={self.converged})"


def boundary_remarks(result: Effective) -> list[str]:
    """A sentence if the tensors are a window's apparent ones, and not those of a repeated cell."""
    if (boundary := result.options.get("boundary")) not in _APPARENT:
        return []
    return [f'With boundary="{boundary}", these are the {_APPARENT[boundary]} apparent tensors.']
