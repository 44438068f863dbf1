"""The viscoelastic response of a cell, from real solves that cover its complex moduli."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from exactcell.analysis.loaded_case import CaseOrCell, LoadedCase
from exactcell.analysis.reduction import reduced, spread
from fem.runtime.types import Comm
from moduli import AccuracyWarning, InputError, Material, Response, voigt
from moduli.errors import Array, listing
from moduli.materials.account import unused_eigenstrains
from moduli.materials.phases import material_at, named_phases, names_by_label
from moduli.materials.relaxation.prony import Relaxation
from moduli.materials.relaxation.shifting import DRIFT
from moduli.materials.scales import has_lost
from moduli.reduced.model import check_label_count

_SETTLED = 1e-7  # on real moduli. Complex ones, between those, err some tens of times as much.
_MOST_SOLVES = 30


def viscoelastic(
    cell: CaseOrCell,
    phases: Mapping[Any, Any] | None = None,
    *,
    comm: Comm | None = None,
    **options: Any,
) -> Response:
    """The complex and the relaxation stiffness of a cell with viscoelastic phases. Collective.

    Args:
        cell: as for `homogenize`, or the path of a case file.
        phases: a Material for each label, of which some are `Material.viscoelastic` or
            `Material.from_master_curve`.
        options: those of `homogenize`. With `bounds=False` the two ends get no bracket.

    >>> from meshes import laminate
    >>> rubber = Material.viscoelastic(E=3, nu=0.3, shear=[(0.9, 1.0)])
    >>> response = viscoelastic(laminate(), {0: rubber, 1: Material.isotropic(E=70, nu=0.2)})
    >>> response.complex_stiffness(1.0).shape
    (6, 6)
    """
    response, cautions = response_of(LoadedCase.of(cell, phases, options, comm))
    for note in cautions:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return response


def response_of(loaded: LoadedCase) -> tuple[Response, list[str]]:
    """What `viscoelastic` gives, and its warnings, which are not raised."""
    phases = _without_laws(loaded)
    used = set(names_by_label(loaded.cell, phases).values())
    if lost := [name for name, m in phases.items() if name in used and has_lost(m, "relaxation")]:
        raise InputError(
            f"Phase {listing(map(repr, lost))} comes from a cell that relaxes, but relaxation does "
            "not cross scales. Solve one cell with all the phases, or make the inner ones elastic."
        )
    relaxing: Any = {
        name: m.relaxation for name, m in phases.items() if m.relaxation and name in used
    }
    terms = [own for each in relaxing.values() for own in (each.bulk, each.shear)]
    shares = np.reshape([own[:, 0].sum() for own in terms], (-1, 2))
    if not shares.any():
        raise InputError(
            f"No phase relaxes among the cell's labels, {listing(map(repr, loaded.cell.labels))}. "
            "Give one Prony terms or a master curve."
        )
    if loaded.options.in_plane_only or not all(m.has("stiffness") for m in phases.values()):
        raise InputError(
            "A viscoelastic cell needs the 6x6: no planar phases, and no in_plane_only."
        )

    def relaxed_by(amounts: Array, bare: bool) -> dict[Hashable, Material]:
        """The phases with bulk and shear moduli relaxed by `amounts[phase, 2]`, on a log scale."""
        factors = dict(zip(relaxing, (1 - shares) ** amounts, strict=True))
        found = {
            name: _softened(m, factors[name]) if name in factors else m
            for name, m in phases.items()
        }
        return {name: _elastic_alone(m) for name, m in found.items()} if bare else found

    options, cell = loaded.options, loaded.cell
    ends = [
        replace(loaded, phases=relaxed_by(np.full(shares.shape, amount), False)).solved(
            bounds=options.bounds is not False
        )
        for amount in (0.0, 1.0)
    ]
    # Moduli with the same terms and shift stay in proportion, and need no axis of their own.
    shifts = [repr(each.wlf) for each in relaxing.values()]
    keys = [(shifts[index // 2], own.tobytes()) for index, own in enumerate(terms)]
    axes = list(dict.fromkeys(key for key, own in zip(keys, terms, strict=True) if len(own)))
    which = np.array([axes.index(key) if key in axes else 0 for key in keys]).reshape(shares.shape)
    candidates = [relaxed_by(point[which], True) for point in spread(len(axes))]
    is_refined = options.tolerance is not None or cell.grades_corners
    model, cautions = reduced(
        cell,
        candidates,
        options if is_refined else replace(options, bounds=options.bounds is not False),
        max(_SETTLED, 1e-3 * (options.tolerance or 0)),  # far below the mesh's own error
        _MOST_SOLVES,
        loaded.comm,
        bounded=False,
    )
    degrees = ends[0].units.get("temperature", "degrees")
    for name, own in relaxing.items():
        if own.curve is not None:
            cautions += own.curve.notes(repr(name), degrees)
    unused = unused_eigenstrains(named_phases(loaded.materials).values(), "viscoelastic")
    remarks = *_temperature_notes(relaxing, degrees), *unused
    notes = tuple(dict.fromkeys((*ends[0].notes, *ends[1].notes, *cautions, *remarks)))
    # As a phase of the next scale, either end lacks the relaxation that its own solve did not see.
    first, last = (replace(end, left_out=(*end.left_out, "relaxation")) for end in ends)
    return Response(first, last, model, phases, notes), cautions


def _temperature_notes(relaxing: Mapping[Hashable, Relaxation], degrees: str) -> list[str]:
    """Notes on phases that may stand at different temperatures in one result."""
    notes = []
    known = {name: own.reference for name, own in relaxing.items() if own.reference is not None}
    if known and np.ptp(list(known.values())) > DRIFT:
        each = listing(f"{name!r} at {at:.4g} {degrees}" for name, at in known.items())
        notes.append(
            f"The phases are given at different temperatures: {each}. Unless a temperature is "
            "asked for, the result mixes those."
        )
    fixed = [repr(name) for name, own in relaxing.items() if own.wlf is None]
    if 0 < len(fixed) < len(relaxing):
        notes.append(f"Phase {listing(fixed)} has no wlf, so no temperature shifts its times.")
    return notes


def _softened(material: Material, factors: Array) -> Material:
    stiffness = voigt.isotropic_stiffness(*factors * voigt.isotropic_moduli(material.stiffness))
    tensors = {**material.tensors, **Material.from_stiffness(stiffness).tensors}
    return replace(material, tensors=tensors, relaxation=None)


def _without_laws(loaded: LoadedCase) -> dict[Hashable, Material]:
    """The phases, with a Material for each label that a grey law serves."""
    phases: dict[Any, Any] = dict(named_phases(loaded.materials))
    check_label_count(loaded.cell.labels)
    names = names_by_label(loaded.cell, phases)
    made = {x: material_at(phases[name], x) for x, name in names.items() if callable(phases[name])}
    return {name: phase for name, phase in phases.items() if not callable(phase)} | made


def _elastic_alone(material: Material) -> Material:
    if material.is_void:
        return Material.void()
    tensors = {name: material.tensors[name] for name in ("plane_strain", "stiffness")}
    return replace(material, tensors=tensors, relaxation=None)
