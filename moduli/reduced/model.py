"""A cell that has been solved for all phases at once. Using and saving it takes NumPy alone."""

import json
import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from moduli import voigt
from moduli.bracket import geometry_notes
from moduli.errors import FORMAT_VERSION, Array, InputError, check_format, listing
from moduli.materials.account import (
    INSTANTANEOUS,
    instantaneous_notes,
    mean_density,
    unused_eigenstrains,
)
from moduli.materials.material import Material, rotated_by
from moduli.materials.phases import (
    conducting_share,
    label_key,
    missing_tensors,
    named_phases,
    worst_condition,
)
from moduli.materials.scales import carried, handed_on, left_out, rests_on_estimate
from moduli.reduced.basis import ReducedProblem, Span
from moduli.results.effective import Effective
from moduli.results.energies import bounds_from, tensors_from

_LARGEST = 2**32  # bytes that a file may unpack to
_MOST_LABELS = 200  # each takes some megabytes


def check_label_count(labels: Sequence[Hashable]) -> None:
    if len(labels) > _MOST_LABELS:
        raise InputError(
            f"A reduced model takes up to {_MOST_LABELS} labels, and this cell has "
            f"{len(labels):,}. Merge its grey values or its grains into fewer."
        )


@dataclass(frozen=True, eq=False)
class Part:
    """A reduced problem, the groups that are solid in it, and the `axes[load, own load]` it has."""

    problem: ReducedProblem
    solid: Array
    axes: Array


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel:
    """`model(phases)` gives the `Effective` of one cell for any phases, with no further solve.

    The bracket holds for all phases, and is narrowest in the ranges that the model was built for.
    Phases go by the `names` that they had then, and voids must stay voids. Get a model from
    `reduced_model` or `ReducedModel.load`.

    Attributes:
        solves: how many sets of phases were solved.
        width: the widest bracket at the phases that were tried within the ranges.

    >>> model = ReducedModel.load("cell.npz")  # doctest: +SKIP
    >>> model({0: matrix, 1: fibre}).bracket("E1")  # doctest: +SKIP
    """

    names: tuple[str | None, ...]  # of each group's phase, or None for the cell's own voids
    turns: Array  # [group, 3, 3]
    shares: Array  # [group], of the cell
    parts: tuple[Part, ...]
    facts: Mapping[str, Any]  # `fractions`, `holes`, `dimensions`, `notes` and `missing`
    solves: int = 0
    width: float | None = None

    def materials(self, phases: Mapping[Any, Material]) -> list[Material]:
        """The material of each group, in the cell's axes."""
        given = {label_key(name): phase for name, phase in named_phases(phases).items()}
        if lacking := [n for n in self.names if n and not isinstance(given.get(n), Material)]:
            raise InputError(f"The model needs a Material for phase {listing(map(repr, lacking))}.")
        own: list[Any] = [Material.void() if name is None else given[name] for name in self.names]
        return [
            material if np.array_equal(turn, np.eye(3)) else rotated_by(material, turn)
            for material, turn in zip(own, self.turns, strict=True)
        ]

    def moduli(self, part: Part, materials: Sequence[Material]) -> Array:
        """The moduli of the solid groups in one part, as [group, row, row]."""
        problem, name = part.problem, part.problem.tensor
        if name == "elastic":
            name = "plane_strain" if "stiffness" in self.facts["missing"] else "stiffness"
        whole = np.array([getattr(material, name) for material in materials])
        rows = problem.rows
        if (whole.any(axis=(1, 2)) != part.solid).any():
            raise InputError("Other phases are void than in the model. Build one for these phases.")
        is_coupled = voigt.couples(whole, rows.tolist())
        if name == "plane_strain" and all(material.has("stiffness") for material in materials):
            # The section would warp, which a model of the plane alone cannot show.
            is_coupled = voigt.couples(np.array([m.stiffness for m in materials]), voigt.ANTIPLANE)
        if is_coupled:
            raise InputError(
                "These phases couple the cell's plane to its axis, and those of the model did not. "
                "Build the model from phases that do."
            )
        return voigt.part(whole, rows.tolist())[part.solid]

    def __call__(self, phases: Mapping[Any, Material]) -> Effective:
        materials = self.materials(phases)
        missing = {**self.facts["missing"], **missing_tensors(self.names, materials)}
        if unused := unused_eigenstrains(materials, "a reduced model"):
            missing["eigenstrain"] = "a reduced model does not give it. Use homogenize."
        free = None
        if "thermal_expansion" not in missing:
            free = voigt.strain_vector(np.array([m.thermal_expansion for m in materials]))
        sides: list[dict[str, Array]] = [{}, {}, {}]
        for part in self.parts:
            problem = part.problem
            if {"elastic": "plane_strain"}.get(problem.tensor, problem.tensor) in missing:
                continue
            own, axes = None, part.axes
            if free is not None and problem.tensor != "conductivity":
                rows = problem.rows if problem.tensor == "elastic" else voigt.IN_PLANE
                own = free[part.solid][:, rows]
                axes = np.pad(axes, ((0, 1), (0, 1)))
                axes[-1, -1] = 1
            found: tuple[Array | None, ...] = (np.zeros((0, 0)),) * 3
            if axes.size:
                condition = worst_condition(materials) if problem.tensor == "plane_stress" else 1.0
                found = problem.bounds(self.moduli(part, materials), own, condition)
            for side, energy in zip(sides, found, strict=True):
                if energy is not None:
                    side[problem.tensor] = side.get(problem.tensor, 0) + axes @ energy @ axes.T
        if not sides[0]:
            raise InputError(
                f"The model has nothing to give for these phases: {listing(missing.values())}"
            )
        energies, lower, upper = sides
        is_bounded = all(part.problem.stresses is not None for part in self.parts if part.axes.size)
        conducting = None
        if "conductivity" in energies:
            conducting = conducting_share(self.shares, materials, self.facts["oriented"])
        inherited = carried(self.names, materials)
        for name in lower if is_bounded else ():
            lower[name], upper[name] = inherited.around(name, lower[name], upper[name])
        bounded = ("thermal_expansion",) if inherited.bounds_free_strains else ()
        density, notes = mean_density(self.names, self.shares, materials)
        notes += [*instantaneous_notes(self.names, materials), *handed_on(self.names, materials)]
        kept = [note for note in self.facts["notes"] if not note.endswith(INSTANTANEOUS)]
        result = Effective(
            tensors_from(energies),
            method="reduced model",
            missing=missing,
            conducting=conducting,
            fractions=dict(self.facts["fractions"]),
            holes=self.facts["holes"],
            geometry=self.facts.get("geometry", ""),
            options=self.facts.get("options", {}),
            dimensions=self.facts["dimensions"],
            notes=(*kept, *unused, *notes, *inherited.remarks, *inherited.cautions),
            density=density,
            rests_on_estimate=rests_on_estimate(materials),
            left_out=left_out(materials),
            geometry_error=self.facts.get("geometry_error"),
            **(bounds_from(lower, upper, "reduced", missing, bounded) if is_bounded else {}),
        )
        if result.geometry_error is None or result.width is None:
            return result
        doubts = geometry_notes(result.width, result.geometry_error)
        return replace(result, notes=(*result.notes, *doubts))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as NumPy arrays in a zip file, with a record in JSON."""
        arrays: dict[str, Any] = {"turns": self.turns, "shares": self.shares}
        for at, part in enumerate(self.parts):
            arrays |= {f"{at}.solid": part.solid, f"{at}.axes": part.axes}
            for key in fields(ReducedProblem):
                if isinstance(value := getattr(part.problem, key.name), Span):
                    packed = {
                        "loads": value.loads,
                        "first": value.first,
                        "second": _halved(value.second),
                    }
                    arrays |= {f"{at}.{key.name}.{name}": own for name, own in packed.items()}
                elif value is not None:
                    arrays[f"{at}.{key.name}"] = value
        record = {"format_version": FORMAT_VERSION, "convention": voigt.CONVENTION}
        record |= {name: getattr(self, name) for name in ("names", "facts", "solves", "width")}
        draft = f"{os.fspath(path)}.{os.getpid()}.tmp"
        try:
            with open(draft, "wb") as file:
                np.savez_compressed(
                    file, record=json.dumps(record | {"parts": len(self.parts)}), **arrays
                )
            os.replace(draft, path)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        finally:
            if os.path.exists(draft):
                os.unlink(draft)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "ReducedModel":
        """The model that `save` wrote. The file holds numbers and text, and runs no code."""
        try:
            with np.load(path, allow_pickle=False) as file:
                if sum(entry.file_size for entry in file.zip.infolist()) > _LARGEST:
                    raise ValueError("it is too large")
                if damaged := file.zip.testzip():
                    raise ValueError(f"{damaged} in it is damaged")
                arrays = dict(file)
            record = json.loads(str(arrays["record"]))
            check_format(record, "models")
            parts = tuple(_part(arrays, f"{at}.") for at in range(record["parts"]))
            facts = record["facts"] | {"fractions": [*map(_pair, record["facts"]["fractions"])]}
            rest = record["solves"], record["width"]
            return cls(
                tuple(record["names"]), arrays["turns"], arrays["shares"], parts, facts, *rest
            )
        except InputError:
            raise
        except Exception as error:  # the readers of zip files and arrays raise a dozen kinds
            raise InputError(
                f"Cannot read {path} as a reduced model ({error}). Save it again."
            ) from None

    def __repr__(self) -> str:
        names = listing(dict.fromkeys(filter(None, self.names)))
        return f"ReducedModel(phases {names}; {self.solves} solves)"


def _pair(pair: Sequence[Any]) -> tuple[Hashable, float]:
    return tuple(pair[0]) if isinstance(pair[0], list) else pair[0], pair[1]


def _halved(second: Array) -> Array:
    """All that symmetric moduli see of second moments: [phase, pair of rows, pair of fields]."""
    rows = np.triu_indices(second.shape[1])
    columns = np.triu_indices(second.shape[3])
    return voigt.symmetric(second[:, rows[0], rows[1]])[:, :, columns[0], columns[1]]


def _whole(halved: Array, rows: int, count: int) -> Array:
    def places(size: int) -> Array:
        upper = np.zeros((size, size), dtype=int)
        upper[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
        return np.maximum(upper, upper.T)

    return np.ascontiguousarray(halved[:, places(rows)][..., places(count)])


def _part(arrays: Mapping[str, Array], prefix: str) -> Part:
    given: dict[str, Any] = {}
    for key in fields(ReducedProblem):
        if (name := prefix + key.name) in arrays:
            given[key.name] = arrays[name] if arrays[name].ndim else arrays[name].item()
        elif f"{name}.first" in arrays:
            first = arrays[f"{name}.first"]
            second = _whole(arrays[f"{name}.second"], *first.shape[1:])
            given[key.name] = Span(arrays[f"{name}.loads"], first, second)
    return Part(ReducedProblem(**given), arrays[prefix + "solid"], arrays[prefix + "axes"])
