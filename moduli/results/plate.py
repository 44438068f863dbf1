"""The stiffness of a plate: its forces and moments from its strains and curvatures."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from moduli import display, voigt
from moduli.bracket import (
    NOT_CERTIFIED,
    Interval,
    digits_of,
    entry_ranges,
    poisson_range,
    relative_width,
    verdict,
)
from moduli.description.constants import ROUND_OFF, briefly, to_six_digits
from moduli.description.markup import Described
from moduli.description.parts import Block, Figure, Remark, Section, Table, notes_of
from moduli.display import Axes, axes_or_new
from moduli.errors import FORMAT_VERSION, Array, InputError, check_format, number, numbers, one_of
from moduli.materials.material import Material
from moduli.results.local.local_fields import under_one
from moduli.results.local.unit_fields import UnitFields
from moduli.units import Units

CONVENTION = (
    "Rows are the forces N11, N22, N12 and the moments M11, M22, M12, for each unit of length. "
    "Columns are the strains e and the curvatures k, with engineering shear and twist. At the "
    "height z above the reference plane, the strain is e + z k."
)
RESULTANTS = ("N11", "N22", "N12", "M11", "M22", "M12")
_SUFFIXES = {"thermal_expansion": "thermal", "eigenstrain": "eigenstrain"}
# Each entry's place in the 6x6. B is symmetric for a laminate, but not for every plate.
_PLACES = {
    f"{letter}{'126'[i]}{'126'[j]}": (row + i, column + j)
    for letter, row, column in (("A", 0, 0), ("B", 0, 3), ("D", 3, 3))
    for i in range(3)
    for j in range(0 if letter == "B" else i, 3)
}


@dataclass(frozen=True, eq=False)
class Ply:
    """A `material`, turned counterclockwise by `degrees` about the normal."""

    material: Material
    degrees: float
    thickness: float


@dataclass(frozen=True, eq=False, repr=False)
class PlateFields:
    """A plate's response to every load. `energy` is that of `Plate`."""

    unit: UnitFields
    to_loads: Array  # [unit load, the plate's load]
    energy: Array

    def under(
        self,
        forces: ArrayLike | None = None,
        moments: ArrayLike | None = None,
        temperature: float = 0.0,
    ) -> Any:
        """The `LocalFields` under N11, N22, N12, under M11, M22, M12, and a temperature rise.

        They are in the cell's own axes and lengths. Any eigenstrains act too.
        """
        swells = self.unit.eigenstrain is not None
        load = deformation(self.energy, self.unit.is_heated, swells, forces, moments, temperature)
        return under_one(self.unit, self.to_loads @ load)


def deformation(
    energy: Array,
    expands: bool,
    swells: bool,
    forces: ArrayLike | None,
    moments: ArrayLike | None,
    temperature: float,
) -> Array:
    """The factor on each load of that `Plate.energy`: strains, curvatures and free strains."""
    if number("temperature", temperature) and not expands:
        raise InputError("A temperature needs alpha in every solid phase.")
    free = np.array([temperature] * expands + [1.0] * swells)
    unmet = resultants_of(forces, moments) - energy[:6, 6:] @ free
    return np.append(np.linalg.solve(energy[:6, :6], unmet), free)


def resultants_of(forces: ArrayLike | None, moments: ArrayLike | None) -> Array:
    pairs = ("forces", forces), ("moments", moments)
    return np.hstack([np.zeros(3) if x is None else numbers(name, x, (3,)) for name, x in pairs])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plate(Described):
    """A plate's `abd` matrix about a reference plane, which lies `offset` above its middle.

    `lower.abd` and `upper.abd` hold the true one between them as quadratic forms. Read single
    entries from `bracket`. `transverse_shear` is an estimate, from the strains 13 and 23 to the
    shear forces. `density` is the mean over the whole `thickness`.
    """

    energy: Array  # of the six strains and curvatures, and then of each of the `free` strains
    thickness: float
    ends: tuple[Array, Array] | None = None  # bounds on that
    bounds_free_strains: bool = True
    free: tuple[str, ...] = ()
    offset: float = 0.0
    transverse_shear: Array | None = None
    density: float | None = None
    method: str = ""
    converged: bool = True
    geometry: str = ""
    notes: tuple[str, ...] = ()
    units: Units = field(default_factory=dict)
    plies: tuple[Ply, ...] = ()  # of a laminate, from the bottom up
    fields: PlateFields | None = None

    @property
    def abd(self) -> Array:
        """6x6, in the order 11, 22, 12 of the strains and then of the curvatures."""
        return self.energy[:6, :6].copy()

    @property
    def A(self) -> Array:
        """The forces from the strains."""
        return self.abd[:3, :3]

    @property
    def B(self) -> Array:
        """The forces from the curvatures."""
        return self.abd[:3, 3:]

    @property
    def D(self) -> Array:
        """The moments from the curvatures."""
        return self.abd[3:, 3:]

    @property
    def mass(self) -> float | None:
        """For each unit of area, if every solid phase has a density."""
        return None if self.density is None else self.density * self.thickness

    @property
    def thermal_resultants(self) -> Array:
        """For each degree, the three forces and three moments that would strain it as heat does."""
        if "thermal_expansion" not in self.free:
            raise InputError("There are no thermal resultants. Give every solid phase alpha=.")
        return -self.energy[:6, 6]

    @property
    def expansion(self) -> Array:
        """The three strains and three curvatures of the free plate, for each degree."""
        return np.linalg.solve(self.abd, self.thermal_resultants)

    def _end(self, side: int) -> "Plate | None":
        if self.ends is None:
            return None
        return Plate(energy=self.ends[side][:6, :6], thickness=self.thickness, offset=self.offset)

    @property
    def lower(self) -> "Plate | None":
        """The bound from below, or None."""
        return self._end(0)

    @property
    def upper(self) -> "Plate | None":
        """The bound from above, or None."""
        return self._end(1)

    @property
    def width(self) -> float | None:
        """The largest (upper - lower) / upper over all loads, or None without a bracket."""
        return None if self.ends is None else relative_width(*(x[:6, :6] for x in self.ends))

    def about(self, offset: float) -> Self:
        """The same plate about the plane at that height above its middle."""
        change = np.eye(len(self.energy))  # to the strains about the present plane
        change[:3, 3:6] = (self.offset - number("offset", offset)) * np.eye(3)
        energy = change.T @ self.energy @ change
        ends = self.ends and (change.T @ self.ends[0] @ change, change.T @ self.ends[1] @ change)
        own = self.fields
        own = own and replace(own, to_loads=own.to_loads @ change, energy=energy)
        return replace(self, energy=energy, ends=ends, fields=own, offset=float(offset))

    def _moduli(self, compliance: Array) -> dict[str, float]:
        """Those of a uniform sheet of its thickness with that diagonal, stretched and bent."""
        names = [f"{name}{kind}" for kind in ("", "_bending") for name in ("E1", "E2", "G12")]
        sections = np.repeat([self.thickness, self.thickness**3 / 12], 3)
        return dict(zip(names, (1 / (sections * np.diag(compliance))).tolist(), strict=True))

    @property
    def engineering_constants(self) -> dict[str, float]:
        """E1, E2, G12 and nu12 of a uniform sheet that stretches alike, and with "_bending".

        They are for loads about its middle, wherever the reference plane is.
        """
        S = np.linalg.inv(self.about(0).abd)
        ratios = {"nu12": -S[0, 1] / S[0, 0], "nu12_bending": -S[3, 4] / S[3, 3]}
        return self._moduli(S) | {name: float(value) for name, value in ratios.items()}

    def _entries(self, energy: Array) -> dict[str, float]:
        named = {name: float(energy[place]) for name, place in _PLACES.items()}
        for load, tensor in enumerate(self.free, 6):
            for name, value in zip(RESULTANTS, energy[:6, load].tolist(), strict=True):
                named[f"{name}_{_SUFFIXES[tensor]}"] = -value
        return named

    @property
    def values(self) -> dict[str, float]:
        """Each number by name: "A11" to "D66", "N11_thermal" and so on, and the constants."""
        return self._entries(self.energy) | self.engineering_constants

    @property
    def brackets(self) -> dict[str, Interval]:
        """The certified range of each of the `values`. Empty without a bracket."""
        if self.ends is None:
            return {}
        low, high = map(self._entries, entry_ranges(*self.ends))
        names = low if self.bounds_free_strains else _PLACES
        found = {name: Interval(*sorted((low[name], high[name]))) for name in names}
        lower, upper = (end[:6, :6] for end in self.about(0).ends or ())
        if voigt.is_positive_definite(lower):
            least, most = entry_ranges(np.linalg.inv(upper), np.linalg.inv(lower))
            stiffest = self._moduli(least)
            found |= {name: Interval(x, stiffest[name]) for name, x in self._moduli(most).items()}
            for name, i in (("nu12", 0), ("nu12_bending", 3)):
                found[name] = poisson_range(least, most, i, i + 1)
        return found

    def bracket(self, name: str) -> Interval:
        """The certified range of one number, such as "D11", "B16" or "E1_bending"."""
        if not (ranges := self.brackets):
            raise InputError("This plate has no bracket. Its notes may say why.")
        return ranges[one_of("entry with a bracket", name, ranges)]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw Young's modulus by direction, in stretching and in bending. Returns the axes."""
        ax, angles = axes_or_new(ax), np.radians(np.arange(181))
        cos, sin = np.cos(angles), np.sin(angles)
        load, S = np.column_stack([cos**2, sin**2, cos * sin]), np.linalg.inv(self.about(0).abd)
        for label, compliance, colour in (
            ("stretched", self.thickness * S[:3, :3], display.COLOURS[0]),
            ("bent", self.thickness**3 / 12 * S[3:, 3:], display.COLOURS[1]),
        ):
            young = 1 / np.einsum("ai,ij,aj->a", load, compliance, load)
            ax.plot(np.degrees(angles), young, color=colour, label=label)
        ax.set(xlabel="degrees from axis 1 toward axis 2", xlim=(0, 180), xticks=range(0, 181, 30))
        ax.set(ylabel=self._titled("Young's modulus", 0), ylim=(0, 1.05 * ax.get_ylim()[1]))
        ax.legend()
        return ax

    def _titled(self, title: str, lengths: int, dimension: str = "stress") -> str:
        """With its unit, which has that power of the length."""
        if dimension not in self.units or lengths and "length" not in self.units:
            return title
        length = f" {self.units.get('length')}{'' if lengths == 1 else f'^{lengths}'}"
        return f"{title} ({self.units[dimension]}{length if lengths else ''})"

    def sections(self) -> list[Section]:
        values, brackets = self.values, self.brackets
        place = f"{self.offset:g} above its middle" if self.offset else "its middle"
        blocks: list[Block] = [f"It is {self.thickness:g} thick. The reference plane is {place}."]
        root = np.sqrt(np.diag(self.abd))
        for lengths, letter in enumerate("ABD", 1):
            rows: list[list[object]] = [[f"{letter}{i}"] for i in "126"]
            for row, i in zip(rows, "126", strict=True):
                for j in "126":
                    name = letter + (i + j if letter == "B" else min(i + j, j + i))
                    noise = ROUND_OFF * root[list(_PLACES[name])].prod()
                    is_zero = abs(values[name]) < noise
                    row.append("0" if is_zero else briefly(values[name], brackets.get(name)))
            blocks.append(Table(self._titled(letter, lengths), ["", *"126"], rows))
        rows = []
        for name, value in sorted(self.engineering_constants.items(), key=lambda x: "_" in x[0]):
            shown = to_six_digits(value, brackets[name]) if name in brackets else None
            title = name if name.startswith("nu") else self._titled(name, 0)
            rows.append([title, digits_of(value, shown), str(shown or "none")])
        blocks.append(Table("As a uniform sheet of that thickness", ["", "value", "bracket"], rows))
        blocks += self._further_tables()
        if self.width is not None:
            blocks.append(Remark(verdict(self.width, self.geometry), "finding"))
        elif not self.plies:
            blocks.append(Remark(NOT_CERTIFIED.replace("[solve]", "[plate]"), "finding"))
        if not self.converged:
            blocks.append(Remark("NOT CONVERGED.", "warning"))
        figure = Figure(
            "Young's modulus of that sheet, by direction.",
            lambda: display.drawn(self.plot, (5.5, 3.6)),
        )
        return [Section("Plate", [CONVENTION, *blocks, *notes_of(self.notes), figure])]

    def _further_tables(self) -> list[Block]:
        blocks: list[Block] = []
        # Forces and moments are held against each other by the thickness.
        lever = np.repeat([1, self.thickness], 3)
        for load, tensor in enumerate(self.free, 6):
            held = -self.energy[:6, load]
            free = np.linalg.solve(self.abd, held)
            rows = [
                [name, *np.where(np.abs(x * by) < 1e-7 * np.abs(x * by).max(), 0, x).tolist()]
                for name, x, by in (("N and M", held, 1 / lever), ("free e and k", free, lever))
            ]
            caption = (
                "For each degree" if tensor == "thermal_expansion" else "From the eigenstrains"
            )
            blocks.append(Table(caption, ["", *["11", "22", "12", "11", "22", "12"]], rows))
        others: list[list[object]] = []
        if (shear := self.transverse_shear) is not None:
            shear = np.where(np.abs(shear) < 1e-4 * np.sqrt(np.diag(shear).prod()), 0, shear)
            for name, at in (("13", (0, 0)), ("23", (1, 1)), ("13 with 23", (0, 1))):
                others.append([self._titled(f"shear stiffness {name}", 1), f"{shear[at]:.4g}"])
        if self.mass is not None:
            others.append([self._titled("mass for each unit of area", 1, "density"), self.mass])
        if others:
            blocks.append(Table("Mass, and estimates of transverse shear", ["", "value"], others))
        return blocks

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, without fields or plies. `from_dict` restores it."""
        record: dict[str, Any] = {"format_version": FORMAT_VERSION, "convention": CONVENTION}
        record |= {name: getattr(self, name) for name in _AS_THEY_ARE}
        for name in ("abd", "energy", "ends", "transverse_shear", "free", "notes"):
            record[name] = None if (own := getattr(self, name)) is None else np.array(own).tolist()
        return record

    @staticmethod
    def from_dict(record: Mapping[str, Any]) -> "Plate":
        """The plate that `to_dict` wrote."""
        check_format(record)
        ends, shear = record["ends"], record["transverse_shear"]
        return Plate(
            **{name: record[name] for name in _AS_THEY_ARE},
            energy=np.array(record["energy"]),
            ends=ends and (np.array(ends[0]), np.array(ends[1])),
            transverse_shear=shear and np.array(shear),
            free=tuple(record["free"]),
            notes=tuple(record["notes"]),
        )

    def __repr__(self) -> str:
        values, brackets = self.values, self.brackets
        shown = [f"{n}={briefly(values[n], brackets.get(n)).text}" for n in ("A11", "B11", "D11")]
        return f"{type(self).__name__}({', '.join(shown)}, converged={self.converged})"


_AS_THEY_ARE = (
    *("thickness", "offset", "density", "bounds_free_strains"),
    *("method", "converged", "geometry", "units"),
)
