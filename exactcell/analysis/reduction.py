"""Build a reduced model, by solving where it is worst."""

import itertools
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactcell.analysis.loaded_case import CaseOrCell, LoadedCase
from fem.homogenize import solving
from fem.options import SHAPE_TOLERANCE, Options
from fem.runtime.types import Comm
from meshes.cell import Cell
from moduli import AccuracyWarning, Effective, InputError, Material, ReducedModel, voigt
from moduli.bracket import width_text
from moduli.errors import Array, number, numbers, one_of, whole
from moduli.materials.phases import label_key
from moduli.progress import tell
from moduli.tensors import EXPANSIONS

Materials = Mapping[Hashable, Material]
TRIED = 200  # sets of phases within the ranges, beside the corners
_NEAR_ENOUGH = 1.3  # times the width of a full solve
MOST_SOLVES = 15


def reduced_model(
    cell: CaseOrCell,
    phases: Mapping[Any, Any] | None = None,
    *,
    vary: Mapping[Hashable, Mapping[str, tuple[float, float]]],
    tolerance: float = 1e-3,
    max_solves: int = MOST_SOLVES,
    comm: Comm | None = None,
    **options: Any,
) -> ReducedModel:
    """Solve a cell at a few sets of phases, to have its bracket at once for any others.

    It stops when the bracket meets the tolerance over the ranges, or is about as narrow as a full
    solve's on the same mesh or grid. Collective on `comm`; every rank gets the model.

    Args:
        cell: as for `homogenize`, or the path of a case file.
        phases: a Material for each label, or a table of constants as in a case file.
        vary: for some phases, the (least, greatest) value of some constants, such as
            {0: {"E": (0.1, 5000), "nu": (0.3, 0.499)}}. An isotropic Material has "E", "nu",
            "alpha" and "conductivity". Any Material has "scale", a factor on its stiffness.
        tolerance: the relative width to aim for.
        max_solves: after so many, it stops with a warning.
        options: those of `homogenize`, which choose the mesh or grid and its element.

    >>> from meshes import disk_array
    >>> phases = {0: Material.isotropic(E=3, nu=0.35), 1: Material.isotropic(E=70, nu=0.2)}
    >>> model = reduced_model(disk_array(0.5), phases, vary={0: {"E": (0.01, 5)}})
    >>> model(phases | {0: Material.isotropic(E=0.3, nu=0.35)}).width < 1e-3
    True
    """
    loaded = LoadedCase.of(cell, phases, options, comm)
    tolerance = number("tolerance", tolerance, 0, 1)
    if not all(isinstance(phase, Material) for phase in loaded.materials.values()):
        raise InputError(
            "A reduced model takes a Material for each label: no grey law, and no table against "
            "temperature."
        )
    candidates = _candidates(loaded, vary)
    asked = replace(loaded.options, bounds=True)
    if loaded.cell.grades_corners:
        asked = replace(asked, tolerance=asked.tolerance or min(SHAPE_TOLERANCE, tolerance / 3))
    model, cautions = reduced(
        loaded.cell, candidates, asked, tolerance, whole("max_solves", max_solves, 1), loaded.comm
    )
    for note in cautions:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return model


def _candidates(loaded: LoadedCase, vary: Any) -> list[Materials]:
    """The corners of the ranges, and points spread between them."""
    if not (
        isinstance(vary, Mapping)
        and vary
        and all(isinstance(x, Mapping) and x for x in vary.values())
    ):
        raise InputError('vary must give ranges by phase and constant: {0: {"E": (0.1, 5000)}}.')
    names = {label_key(name): name for name in loaded.phases}
    ranges = [
        (
            names[one_of("phase in vary", label_key(name), names)],
            key.casefold(),
            np.sort(numbers(f"The range of {key}", ends, (2,))),
        )
        for name, own in vary.items()
        for key, ends in own.items()
    ]
    phases = dict(loaded.phases)
    for name, key, _ in ranges:
        if isinstance(phases[name], Material) and key != "scale":
            phases[name] = _as_table(name, phases[name], key)
    found = []
    for shares in spread(len(ranges)):
        values = {
            (name, key): _between(key, ends, share)
            for (name, key, ends), share in zip(ranges, shares, strict=True)
        }
        factors = [(name, values.pop((name, key))) for name, key in list(values) if key == "scale"]
        materials: Any = dict(replace(loaded, phases=phases).moved(values).materials)
        found.append(materials | {name: _scaled(materials[name], by) for name, by in factors})
    return found


def spread(dimensions: int) -> Array:
    """Points [point, axis] in the unit cube: its corners, if those are few, and others between."""
    from scipy.stats import qmc  # slow to load

    corners = list(itertools.product((0.0, 1.0), repeat=dimensions)) if dimensions <= 6 else []
    inside = qmc.Halton(dimensions, scramble=False).random(min(TRIED, 50 * dimensions))
    return np.vstack([*corners, (1.2 * inside[1:] - 0.1).clip(0, 1)])


def _between(key: str, ends: Array, share: float) -> float:
    """Evenly in the logarithm of a modulus, and of what a Poisson ratio lacks of 1/2."""
    origin = 0.5 if key == "nu" else 0.0
    low, high = ends - origin
    value = low * (high / low) ** share if low * high > 0 else low + share * (high - low)
    return float(np.clip(origin + value, *ends))


def _as_table(name: Hashable, material: Material, key: str) -> dict[str, Any]:
    table: dict[str, Any] = {
        short: material.tensors[tensor].tolist()
        for short, tensor in (("alpha", "thermal_expansion"), ("conductivity", "conductivity"))
        if material.has(tensor)
    }
    if material.is_void or not material.has("plane_strain"):
        return {"conductivity": table["conductivity"]} | (
            {"void": True} if material.is_void else {}
        )
    if key in ("alpha", "conductivity") or not material.has("stiffness"):
        whole = material.tensors.get("stiffness", material.plane_strain)
        return (
            table | {"stiffness": whole.tolist()}
            if key in ("alpha", "conductivity")
            else table | {"k": material.bulk, "g": material.mu2}
        )
    constants = material.engineering_constants
    isotropic = {"e": constants["E1"], "nu": constants["nu12"]}
    plain = voigt.isotropic_stiffness(*voigt.isotropic_moduli(material.stiffness))
    if np.abs(material.stiffness - plain).max() > 1e-9 * plain.max():
        raise InputError(
            f'Phase {name!r} is not isotropic. Vary its "scale", or give it as a table of '
            'constants, such as {"E_axial": 230, ...}.'
        )
    return table | isotropic


def _scaled(material: Material, factor: float) -> Material:
    factor = number("scale", factor, above=0)
    elastic = ("stiffness", "plane_strain")
    tensors = {name: x * factor if name in elastic else x for name, x in material.tensors.items()}
    return replace(material, tensors=tensors)


def _places(candidates: Sequence[Materials]) -> tuple[Array, int]:
    """Coordinates [set, coordinate] in which every constant counts, and the hardest set."""
    rows, difficulties = [], []
    for phases in candidates:
        elastic = (
            "stiffness" if all(m.has("stiffness") for m in phases.values()) else "plane_strain"
        )
        kinds = [_solid_tensors(phases, name) for name in (elastic, "conductivity")]
        kinds = [tensors for tensors in kinds if len(tensors)]
        expansions = _solid_tensors(phases, "thermal_expansion").ravel()
        rows.append([*map(_logarithms, kinds), expansions / np.abs(expansions).max(initial=1e-300)])
        spectra = np.log(np.linalg.eigvalsh(kinds[0]))
        difficulties.append(np.ptp(spectra) + 2 * np.ptp(spectra, axis=1).max())
    if len({tuple(map(len, row)) for row in rows}) > 1:
        raise InputError("The phases of a reduced model must keep their voids and their tensors.")
    return np.array([np.concatenate(row) for row in rows]), int(np.argmax(difficulties))


def _solid_tensors(phases: Materials, name: str) -> Array:
    """The phases' tensors, less those of voids and insulators, as [phase, row, row]."""
    having = [material for material in phases.values() if material.has(name)]
    if name == "thermal_expansion":
        return np.array([material.tensors[name] for material in having])
    return np.array([m.tensors[name] for m in having if m.tensors[name].any()])


def _logarithms(moduli: Array) -> Array:
    """The matrix logarithms of `moduli[phase, row, row]` over their common scale, flattened.

    Doubling all of one phase's moduli moves them by about log(2).
    """
    values, vectors = np.linalg.eigh(moduli)
    logs = np.log(values) - np.log(values).mean()
    whole = (vectors * logs[:, None]) @ vectors.swapaxes(1, 2)
    return whole.ravel() * np.sqrt(2 / moduli.shape[-1])


def reduced(
    cell: Cell,
    candidates: Sequence[Materials],
    options: Options,
    tolerance: float,
    most: int,
    comm: Comm,
    bounded: bool = True,
    warns_if_short: bool = True,
) -> tuple[ReducedModel, list[str]]:
    """A model that serves the candidates, and warnings. Collective.

    If it is `bounded` and the options give brackets, it solves where the model's is widest, against
    what a full solve should give there. Otherwise it solves at the candidate farthest from all so
    far, until two in a row were predicted within the tolerance.
    """
    with solving(options, comm, cell) as comm:
        from fem.reduction import Reducer  # which loads DOLFINx

        # No solve at this scale narrows the bracket of a smaller one.
        candidates = [
            {name: replace(own, smaller_scale=None) for name, own in phases.items()}
            for phases in candidates
        ]
        places, chosen = _places(candidates)
        reducer = Reducer(cell, candidates[chosen], options, comm)
        solved, floors, streak, worst = [], [], 0, np.inf
        model: Any = None
        while True:
            before = model(candidates[chosen]) if model else None
            solved.append(chosen)
            floors.append(reducer.add(candidates[chosen], bounded))
            model = reducer.model(certified=False)
            is_bounded = bool(np.isfinite(floors).all())
            distances = np.linalg.norm(places[:, None] - places[solved], axis=2)
            if is_bounded:
                # What a full solve would give is interpolated between those at hand.
                nearness = distances.clip(1e-9) ** -4.0
                floor = np.exp(nearness @ np.log(_ratios(floors)) / nearness.sum(axis=1))
                widths = np.array([model(phases).width for phases in candidates])
                excess = _ratios(widths) / np.maximum(0.9 * tolerance, _NEAR_ENOUGH * floor)
                excess[solved] = 0
                # Far from all solves that is a guess, so those places get the benefit of the doubt.
                doubt = np.exp(distances.min(axis=1) / 2) * (widths > 0.9 * tolerance)
                chosen = int((excess * doubt).argmax())
                worst = float(widths.max())
                was_near = before and _ratios(before.width) <= _NEAR_ENOUGH * _ratios(floors[-1])
                streak = streak + 1 if was_near else 0
                is_done = (
                    worst <= tolerance or excess.max() <= 1 < streak or not (excess * doubt).any()
                )
                tell(f"After {reducer.solves} solves, the widest bracket is {width_text(worst)}.")
            else:
                worst = 1.0 if before is None else _apart(before, model(candidates[chosen]))
                streak = streak + 1 if worst <= tolerance else 0
                chosen = int(distances.min(axis=1).argmax())
                is_done = streak == 2 or not distances[chosen].min()
            is_done, chosen = reducer.comm.bcast((bool(is_done), chosen))
            if is_done or reducer.solves >= most or not reducer.has_room:
                break
        cautions = reducer.cautions()
        if warns_if_short and not is_done:
            state = (
                f"brackets up to {width_text(worst)} wide"
                if is_bounded
                else f"an error of about {width_text(worst)}"
            )
            cause = (
                "Raise max_solves, or narrow the ranges"
                if reducer.solves >= most
                else "Memory ran out"
            )
            cautions.append(
                f"The reduced model stopped after {reducer.solves} solves, with {state}. {cause}."
            )
        reducer.notes += cautions
        model = (
            reducer.model()
            if is_bounded
            else replace(model, facts={**model.facts, "notes": (*model.facts["notes"], *cautions)})
        )
        width = max(model(phases).width or 0.0 for phases in candidates) if is_bounded else None
        return replace(model, width=width, facts={**model.facts, "converged": is_done}), cautions


def _ratios(widths: ArrayLike) -> Array:
    """The logarithms of upper over lower bounds, which unlike wide widths still differ."""
    return -np.log1p(-np.clip(np.asarray(widths), 1e-12, 1 - 1e-12))


def _apart(first: Effective, second: Effective) -> float:
    """The largest relative difference of their energies, or of their expansions."""
    gaps = []
    for name, tensor in second.tensors.items():
        if name not in EXPANSIONS and voigt.is_positive_definite(tensor):
            gaps.append(
                np.abs(voigt.relative_eigenvalues(first.tensors[name] - tensor, tensor)).max()
            )
        elif tensor.any():
            gaps.append(
                (np.abs(first.tensors[name] - tensor).max() / np.abs(tensor).max()) ** 2 * 100
            )
    return float(max(gaps, default=0))
