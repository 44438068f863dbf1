"""The stresses in a laminate's plies, and the first of those to fail."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactcell.analysis.strength.search import Batch, Hit, most_stress, strength_of
from moduli import Plate, voigt
from moduli.description.markup import Described
from moduli.description.parts import Block, Remark, Section, Table, notes_of
from moduli.errors import Array, listing
from moduli.materials.phases import free_strains
from moduli.results.plate import RESULTANTS, resultants_of
from moduli.units import with_unit

_SIDES = ("bottom", "top")
_MOST_PLIES = 64  # that are shown


@dataclass(frozen=True, eq=False, repr=False)
class PlyStresses(Described):
    """`stress` and `strain` as [ply, bottom or top, (11, 22, 12)], in each ply's own axes.

    At `factor` times the `resultants`, `laminate.plies[ply]` is the first to fail, on that `side`
    and in that `mode`. The factor is None if no ply has a strength, and infinite if none fails.
    """

    laminate: Plate
    resultants: Array
    temperature: float
    stress: Array
    strain: Array
    factor: float | None = None
    ply: int | None = None
    side: str = ""
    mode: str = ""

    @property
    def notes(self) -> tuple[str, ...]:
        """What limits the `factor`'s meaning."""
        notes = []
        if self.factor == 0:
            notes.append("The residual stress alone fails a ply.")
        if self.factor is not None and (lacking := _without_strength(self.laminate)):
            notes.append(f"Ply {listing(lacking, 4)} has no strength, and never fails.")
        return tuple(notes)

    def sections(self) -> list[Section]:
        plies, noise = self.laminate.plies, 1e-9 * np.abs(self.stress).max()
        stress = np.where(np.abs(self.stress) < noise, 0.0, self.stress)
        rows = [
            [at + 1, ply.degrees, side, *(f"{x:.5g}" for x in stress[at, end])]
            for at, ply in enumerate(plies[:_MOST_PLIES])
            for end, side in enumerate(_SIDES)
        ]
        loads = [
            f"{name} = {x:g}" for name, x in zip(RESULTANTS, self.resultants, strict=True) if x
        ]
        loads += [f"a rise of {self.temperature:g} degrees"] if self.temperature else []
        title = with_unit("Stress", self.laminate.units, "stress")
        caption = (
            f"{title} in each ply's axes, from the bottom up, under {listing(loads) or 'no load'}"
        )
        blocks: list[Block] = [
            Table(caption, ["ply", "degrees", "at its", "s11", "s22", "s12"], rows)
        ]
        if self.ply is not None:
            when = f"at {self.factor:.5g} times the load" if self.factor else "with no load"
            where = f"Ply {self.ply + 1}, at {plies[self.ply].degrees:g} degrees, fails first"
            blocks.append(
                Remark(f"{where}: {when}, by {self.mode}. That is an estimate.", "finding")
            )
        return [Section("Plies", [*blocks, *notes_of(self.notes)])]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        own = {name: x for name, x in vars(self).items() if name != "laminate"}
        own["notes"] = list(self.notes)
        return {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in own.items()}

    def __repr__(self) -> str:
        return f"PlyStresses(factor={self.factor}, ply={self.ply}, mode={self.mode!r})"


def _without_strength(laminate: Plate) -> list[int]:
    return [at for at, ply in enumerate(laminate.plies, 1) if strength_of(ply.material) is None]


def ply_stresses(
    laminate: Plate,
    held: Array,
    forces: ArrayLike | None,
    moments: ArrayLike | None,
    temperature: float,
) -> PlyStresses:
    """`held` has the factor on each of the plate's loads with no forces and no moments."""
    resultants = resultants_of(forces, moments)
    # Under each unit resultant, and then under what is held.
    deformations = np.column_stack([np.linalg.inv(laminate.abd), held[:6]])
    top = -laminate.thickness / 2 - laminate.offset
    strains, stresses, first = [], [], None
    for place, ply in enumerate(laminate.plies):
        heights, material = top + np.array([0, ply.thickness]), ply.material
        top = heights[1]
        turn = voigt.part(voigt.into_own_axes(voigt.rotation(ply.degrees)), voigt.IN_PLANE)
        strain = turn @ (deformations[:3] + heights[:, None, None] * deformations[3:])
        elastic = strain.copy()
        for name, factor in zip(laminate.free, held[6:], strict=True):
            elastic[..., 6] -= factor * free_strains([material], name)[0, voigt.IN_PLANE]
        strains.append(strain)
        stresses.append(material.plane_stress @ elastic)
        if (strength := strength_of(material)) is not None:
            whole = (
                voigt.into_own_axes(strength.turn, stress=True)[:, voigt.IN_PLANE] @ stresses[-1]
            )
            batch = Batch(place, strength, most_stress(material), whole, heights)
            first = _earlier(first, batch, resultants)
    load = np.append(resultants, 1)
    found: dict[str, Any] = {}
    if first is not None:
        stress = first.batch.stress_at(first.sample, first.factor * resultants)
        found = {"factor": first.factor, "ply": first.batch.label, "side": _SIDES[first.sample]}
        found["mode"] = first.batch.strength.mode(stress)
    elif len(_without_strength(laminate)) < len(laminate.plies):
        found = {"factor": np.inf}
    return PlyStresses(
        laminate,
        resultants,
        temperature,
        np.array(stresses) @ load,
        np.array(strains) @ load,
        **found,
    )


def _earlier(first: Hit | None, batch: Batch, resultants: Array) -> Hit | None:
    """What the held loads alone fail has failed, though some load might relieve it."""
    if first is not None and first.factor == 0:
        return first
    if (at_rest := batch.strength.index(batch.stresses[..., 6])).max() >= 1:
        return Hit(0.0, batch, int(at_rest.argmax()))
    found = batch.first(resultants, first.factor if first else np.inf)
    return first if found is None else Hit(found[0], batch, found[1])
