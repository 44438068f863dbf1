"""The entry point for laminates, by classical lamination theory."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactcell.analysis.laminates.codes import angles_in
from exactcell.analysis.laminates.stresses import PlyStresses, ply_stresses
from meshes.phase_axes import layer_notes
from moduli import AccuracyWarning, Effective, InputError, Material, Plate, voigt
from moduli.description.parts import Section, Table
from moduli.errors import Array, listing, number
from moduli.materials.account import instantaneous_notes, mean_density
from moduli.materials.phases import free_strain_names, free_strains, missing_tensors
from moduli.materials.scales import carried, handed_on, shared_units
from moduli.results.plate import Ply, deformation
from moduli.roundoff import MODULI_NOISE, SUM_NOISE

_MOST_ROWS = 64


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Laminate(Plate):
    """A `Plate` of `plies`, each with its `material`, `degrees` and `thickness`."""

    loaded: PlyStresses | None = None  # what is shown with it

    def under(
        self,
        forces: ArrayLike | None = None,
        moments: ArrayLike | None = None,
        temperature: float = 0.0,
    ) -> PlyStresses:
        """Each ply's stresses, and the first ply to fail as the forces and moments grow.

        Those are N11, N22, N12 and M11, M22, M12 about the reference plane. The `temperature` rise
        and any eigenstrains are held.
        """
        free = "thermal_expansion" in self.free, "eigenstrain" in self.free
        held = deformation(self.energy, *free, None, None, temperature)
        loaded = ply_stresses(self, held, forces, moments, float(temperature))
        for note in loaded.notes:
            warnings.warn(note, AccuracyWarning, stacklevel=2)
        return loaded

    def sections(self) -> list[Section]:
        rows = [[at, ply.degrees, ply.thickness] for at, ply in enumerate(self.plies, 1)]
        stack = Table(
            "Plies, from the bottom up", ["ply", "degrees", "thickness"], rows[:_MOST_ROWS]
        )
        return [
            *super().sections(),
            *(self.loaded.sections() if self.loaded else [Section("Plies", [stack])]),
        ]

    def to_dict(self) -> dict[str, Any]:
        """That of a `Plate`, with each ply's angle and thickness."""
        plies = [{"degrees": ply.degrees, "thickness": ply.thickness} for ply in self.plies]
        return (
            super().to_dict()
            | {"plies": plies}
            | ({"loaded": self.loaded.to_dict()} if self.loaded else {})
        )


def layup(
    plies: Sequence[tuple[Material | Effective, float, float]] | str,
    material: Material | Effective | None = None,
    thickness: float | None = None,
    *,
    offset: float = 0.0,
) -> Laminate:
    """A laminate's stiffness, by classical lamination theory.

    Args:
        plies: (material, degrees, thickness) for each, from the bottom up, or a stacking code such
            as "[0/±45/90]s". A ply's axis 1 is turned counterclockwise from the laminate's, and its
            axis 3 is the normal. So take the `with_axis(1)` of a 2D cell's result.
        material, thickness: those of each ply in a code.
        offset: the height of the reference plane above the middle.

    >>> ply = Material.lamina(E1=181, E2=10.3, G12=7.17, nu12=0.28, nu23=0.4)
    >>> round(layup("[0/±45/90]s", ply, 0.125).engineering_constants["E1"], 2)
    69.68
    """
    stack = _checked(plies, material, thickness)
    turned = [ply.material.rotated(ply.degrees) for ply in stack]
    numbers = range(1, len(stack) + 1)
    missing = missing_tensors(numbers, turned)
    free = free_strain_names(turned, missing)
    sizes = np.array([ply.thickness for ply in stack])
    middles = np.cumsum(sizes) - sizes / 2 - sizes.sum() / 2
    sheets = np.array([own.plane_stress for own in turned])
    unit = np.broadcast_to(np.eye(3), sheets.shape)
    held = [-free_strains(turned, name)[:, voigt.IN_PLANE, None] for name in free]

    def strains_at(heights: Array) -> Array:
        return np.concatenate([unit, heights[:, None, None] * unit, *held], axis=2)

    at_gauss_points = [strains_at(middles + side * sizes / 12**0.5) for side in (-1, 1)]
    energy = voigt.symmetric(
        sum(np.einsum("p,pri,prs,psj->ij", sizes / 2, e, sheets, e) for e in at_gauss_points)  # type: ignore[arg-type]
    )
    kinds = {id(ply.material): (at, ply.material) for at, ply in [*enumerate(stack, 1)][::-1]}
    places, distinct = zip(*kinds.values(), strict=True)
    inherited = carried(places, distinct, "ply")
    condition = max(np.linalg.cond(own.stiffness) for own in distinct)
    margin = np.diag(np.diag(energy)) * (MODULI_NOISE * condition + SUM_NOISE * len(stack))
    by_place = dict(sorted(kinds.values(), key=lambda pair: pair[0]))
    units, on_units = shared_units(places, distinct, "ply")
    cautions = [*inherited.cautions, *on_units, *layer_notes(by_place, 3, "Ply")]
    density, remarks = mean_density(numbers, sizes / sizes.sum(), turned, "ply")
    remarks += instantaneous_notes(by_place, by_place.values(), "Ply")
    remarks += [*handed_on(places, distinct, "ply"), *inherited.remarks]
    if "thermal_expansion" in missing and any(own.has("thermal_expansion") for own in turned):
        remarks.append("There are no thermal resultants, since some ply has no alpha.")
    bare = [at for at, own in by_place.items() if not shared_units([at], [own])[0]]
    if units and bare:
        remarks.append(
            f"Ply {listing(bare, 4)} states no units, and is taken in those of the rest."
        )
    for note in cautions:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return Laminate(
        energy=energy,
        thickness=float(sizes.sum()),
        ends=inherited.around("stiffness", energy - margin, energy + margin),
        bounds_free_strains=inherited.bounds_free_strains,
        free=tuple(free),
        transverse_shear=_transverse_shear(turned, sizes, middles, energy[:6, :6]),
        density=density,
        units=units,
        method="lamination theory",
        geometry="these plies in lamination theory",
        notes=(*remarks, *cautions),
        plies=tuple(stack),
    ).about(offset)


def _checked(plies: Any, material: Any, thickness: Any) -> list[Ply]:
    given = material is not None, thickness is not None
    if not all(given) if isinstance(plies, str) else any(given):
        raise InputError(
            'Give a list of (material, degrees, thickness), or as in layup("[0/90]s", ply, 0.125).'
        )
    if isinstance(plies, str):
        plies = [(material, degrees, thickness) for degrees in angles_in(plies)]
    if not isinstance(plies, list | tuple) or not plies:
        raise InputError("A laminate needs a list of plies, each (material, degrees, thickness).")
    stack, materials = [], dict[int, Material]()
    for place, ply in enumerate(plies, 1):
        is_ply = isinstance(ply, list | tuple) and len(ply) == 3
        if not is_ply or not isinstance(source := ply[0], Material | Effective):
            raise InputError(f"Ply {place} must be (material, degrees, thickness).")
        if id(source) not in materials:
            materials[id(source)] = source if isinstance(source, Material) else source.as_material()
        if (own := materials[id(source)]).is_void or not own.has("stiffness"):
            raise InputError(f"Ply {place} needs a solid with a 6x6, such as Material.lamina.")
        degrees = number(f"The angle of ply {place}", ply[1])
        stack.append(Ply(own, degrees, number(f"The thickness of ply {place}", ply[2], above=0)))
    return stack


def _transverse_shear(
    turned: Sequence[Material], sizes: Array, middles: Array, abd: Array
) -> Array:
    """After Rohwer: the shear stresses that balance M11 as it grows along 1, and M22 along 2."""
    bent = np.linalg.inv(abd)[:, 3:5]  # [strain or curvature, moment]
    points, weights = np.polynomial.legendre.leggauss(3)
    compliance, below = np.zeros((2, 2)), np.zeros((3, 2))
    for material, size, middle in zip(turned, sizes, middles, strict=True):
        bottom = middle - size / 2
        for height, weight in zip(
            [*(middle + points * size / 2), bottom + size], [*weights, 0], strict=True
        ):
            strain = bent[:3] * (height - bottom) + bent[3:] * (height**2 - bottom**2) / 2
            summed = below + material.plane_stress @ strain  # of the stress, up to that height
            shear = np.array([[summed[0, 0], summed[2, 1]], [summed[2, 0], summed[1, 1]]])
            compliance += (
                weight * size / 2 * shear.T @ voigt.part(material.compliance, [4, 3]) @ shear
            )
        below = summed
    return np.linalg.inv(compliance)


def with_loads(laminate: Laminate, **loads: Any) -> Laminate:
    return replace(laminate, loaded=laminate.under(**loads))
