"""Local strain and stress in a solved cell."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from moduli.display import Axes, axes_or_new
from moduli.errors import Array, InputError, number, numbers, one_of
from moduli.rotations import matrices
from moduli.voigt import COMPONENTS, IN_PLANE, into_own_axes

# The Voigt entry at each place of the stress tensor, by the number of entries.
_TENSOR_PLACES = {3: np.array([[0, 2], [2, 1]]), 6: np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])}


@dataclass(frozen=True, eq=False, repr=False)
class Fields:
    """The response of a cell to every unit load. `under` combines them.

    Samples lie on the `points` of a drawing mesh of `cells` (fitted meshes), or at the centres
    of those cells (pixel grids). Voids and loose islands have no samples. A volume has no
    `cells`: its `points` are the centres of the `voxels` that are true, as [z, y, x] from below.

    With a `comm`, the fields are distributed: each rank has the samples of its own elements, or of
    its own planes of a volume.

    >>> from exactcell import Material, homogenize, laminate
    >>> phases = {0: Material.isotropic(1, 0.25), 1: Material.isotropic(3, 0.25)}
    >>> homogenize(laminate(), phases, fields=True).fields.under([0.01, 0, 0]).stress.shape[1]
    6
    """

    points: Array
    cells: Array
    at_points: bool
    labels: tuple[Hashable, ...]
    phase: Array  # index into labels, for each sample
    unit_strain: Array  # [sample, component, load]
    unit_mean_strain: Array  # [phase, component, load]
    moduli: Array  # [phase, component, component]
    free_strain: Array  # [phase, component], per degree
    energy: Array  # [load, load]; a last, extra load is the temperature rise
    voxels: Array | None = None
    spacing: Array | None = None  # of the voxels, along x, y and z
    comm: Any = None
    functions: Any = None  # what makes `LocalFields.function`
    turns: Array | None = None  # [sample, 4]: the orientation of each sample's phase, if any
    unit_mean_stress: Array | None = None  # [phase, component, load], if there are turns

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no `functions`, since a DOLFINx mesh cannot be pickled."""
        return vars(self) | {"functions": None}

    def under(
        self,
        strain: ArrayLike | None = None,
        *,
        stress: ArrayLike | None = None,
        temperature: float = 0.0,
    ) -> "LocalFields":
        """The fields under a mean strain or a mean stress, and a temperature rise.

        Give six Voigt entries, or three (11, 22, 12) with the other three zero. After an
        in-plane solve there are three only, in plane strain. With a temperature alone the
        composite expands freely.
        """
        size = self.moduli.shape[-1]
        heated = len(self.energy) > size
        temperature = number("temperature", temperature)
        if temperature and not heated:
            raise InputError("A temperature needs alpha in every phase, and no in_plane_only.")
        if strain is not None and stress is not None:
            raise InputError("Give a mean strain or a mean stress, not both.")
        if strain is None and stress is None and not temperature:
            raise InputError("Give a load: strain=, stress= or temperature=.")
        if strain is not None:
            load = _voigt("strain", strain, size)
        else:
            mean = np.zeros(size) if stress is None else _voigt("stress", stress, size)
            thermal = self.energy[:size, -1] * temperature
            load = np.linalg.solve(self.energy[:size, :size], mean - thermal)
        load = np.append(load, temperature) if heated else load

        local = self.unit_strain @ load
        mean_strain = self.unit_mean_strain @ load
        free = temperature * self.free_strain
        present = self.unit_mean_strain.any(axis=(1, 2))
        local_stress = stress_of(local, self.phase, self.moduli, free, self.turns)
        present[self.phase] = True
        if self.unit_mean_stress is None:
            mean_stress = np.einsum("pr,prs->ps", mean_strain - free, self.moduli)
        else:
            mean_stress = self.unit_mean_stress @ load
        averages = {
            self.labels[index]: {"strain": mean_strain[index], "stress": mean_stress[index]}
            for index in np.flatnonzero(present)
        }
        return LocalFields(self, local, local_stress, averages, load)


@dataclass(frozen=True, eq=False, repr=False)
class LocalFields:
    """`strain` and `stress` as [sample, component], and their exact means in each phase.

    >>> from exactcell import Material, homogenize, laminate
    >>> phases = {0: Material.isotropic(1, 0.25), 1: Material.isotropic(3, 0.25)}
    >>> local = homogenize(laminate(), phases, fields=True).fields.under(stress=[0, 5, 0])
    >>> float(local.phase_averages[1]["stress"][1].round(6))
    5.0
    """

    source: Fields
    strain: Array
    stress: Array
    phase_averages: dict[Hashable, dict[str, Array]]
    load: Array | None = None  # the mean strain, and then any temperature rise

    def function(self, name: str) -> Any:
        """The "displacement", "strain" or "stress" as a `dolfinx.fem.Function`. Collective.

        It lies on the caller's mesh if that was solved as it is, and otherwise on a mesh of the
        cell. Strain and stress are discontinuous vectors of the `components`, zero in voids. The
        displacement includes that of the mean strain. It has three components, or two where the
        strain has three.
        """
        name = one_of("function", name, ("displacement", "strain", "stress"))
        if self.source.functions is None:
            raise InputError(
                "Functions come from the fields of homogenize, and do not outlast pickling. Use "
                "`positions` and `columns`."
            )
        return self.source.functions(name, self, self.load)

    @property
    def components(self) -> tuple[str, ...]:
        """Names of the columns of `strain` and `stress`."""
        return COMPONENTS if self.stress.shape[1] == 6 else tuple(COMPONENTS[i] for i in IN_PLANE)

    @property
    def positions(self) -> Array:
        """x and y of each sample, and z in a volume."""
        mesh = self.source
        return (
            mesh.points
            if mesh.at_points or mesh.voxels is not None
            else mesh.points[mesh.cells].mean(axis=1)
        )

    @property
    def von_mises(self) -> Array:
        """The von Mises stress of each sample. It needs all six components."""
        if self.stress.shape[1] != 6:
            raise InputError("von Mises needs s33: solve without in_plane_only or planar phases.")
        normal, shear = self.stress[:, :3], self.stress[:, 3:]
        differences = normal - np.roll(normal, 1, axis=1)
        return np.sqrt((differences**2).sum(axis=1) / 2 + 3 * (shear**2).sum(axis=1))

    @property
    def principal_stresses(self) -> Array:
        """[sample, 3], from the greatest down. After an in-plane solve, the two in the plane."""
        places = _TENSOR_PLACES[self.stress.shape[1]]
        batches = np.array_split(self.stress, 1 + len(self.stress) // 2**16)
        return np.concatenate([np.linalg.eigvalsh(some[:, places]) for some in batches])[:, ::-1]

    @property
    def columns(self) -> dict[str, Array]:
        """Each field by a name such as "stress_11", "strain_12" or "von_mises"."""
        named = {
            f"{kind}_{name}": column
            for kind, values in (("strain", self.strain), ("stress", self.stress))
            for name, column in zip(self.components, values.T, strict=True)
        }
        return named | ({"von_mises": self.von_mises} if len(self.components) == 6 else {})

    def plot(self, name: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw one of the `columns`, by default von Mises, on Matplotlib axes. Returns those.

        Of a 3D cell, the section half way along z is drawn.
        """
        if hasattr(name, "figure"):
            name, ax = None, name
        columns, mesh = self.columns, self.source
        if mesh.comm is not None:
            raise InputError("A plot needs the whole field on one rank. Solve with fields=True.")
        name = one_of(
            "field", name or ("von_mises" if "von_mises" in columns else "stress_11"), columns
        )
        ax, values, signed = axes_or_new(ax), columns[name], name != "von_mises"
        art = _drawn(ax, mesh, values)
        # Corners are singular, so the colours leave out the most extreme samples.
        reach = float(np.quantile(np.abs(values), 0.99)) or 1.0
        art.set(cmap="RdBu_r" if signed else "viridis", clim=(-reach * signed, reach))
        ax.set(
            title=name.replace("_m", "_M").replace("_", " "), aspect="equal", xlabel="x", ylabel="y"
        )
        ax.figure.colorbar(art, ax=ax, shrink=0.85, extend="both" if signed else "max")
        return ax

    @property
    def peaks(self) -> dict[Hashable, dict[str, Array]]:
        """For each phase, the extremes of its "strain", "stress", "principal" and "von_mises".

        "stress_min" and "stress_max" hold both ends of each component, "stress" the one of
        greater size, and so on for the others. "principal" is of the `principal_stresses`.
        Peaks are not certified. At a corner the true peak is infinite and the sampled one
        grows with every refinement. With distributed fields, this is collective.
        """
        values = {
            "strain": self.strain,
            "stress": self.stress,
            "principal": self.principal_stresses,
        }
        if self.stress.shape[1] == 6:
            values["von_mises"] = self.von_mises
        mesh = self.source
        own = {
            index: {name: _ends(samples[inside]) for name, samples in values.items()}
            for index, inside in members_by_phase(mesh.phase)
        }
        ranks = [own] if mesh.comm is None else mesh.comm.allgather(own)
        peaks: dict[Hashable, dict[str, Array]] = {}
        for index in sorted(set().union(*ranks)):
            found = peaks[mesh.labels[index]] = {}
            for name in values:
                ends = _ends(np.concatenate([part[index][name] for part in ranks if index in part]))
                found |= {name: _extreme(ends), f"{name}_min": ends[0], f"{name}_max": ends[1]}
        return peaks


def stress_of(
    strain: Array, phase: Array, moduli: Array, free: Array, rotations: Array | None
) -> Array:
    """The stress of `strain[sample, ..., component]` less `free[phase, component]`; 0 in phase -1.

    `rotations[sample, 4]` give the axes in which the phases' `moduli` and free strains hold.
    """
    stress = np.zeros_like(strain)
    for index, members in members_by_phase(phase):
        if index >= 0 and rotations is None:
            stress[members] = (strain[members] - free[index]) @ moduli[index]
        elif index >= 0 and rotations is not None:
            for some in np.array_split(members, 1 + len(members) // 2**15):
                turn = into_own_axes(matrices(rotations[some]))
                own = np.einsum("nrs,n...s->n...r", turn, strain[some]) - free[index]
                stress[some] = np.einsum("n...r,nrs->n...s", own @ moduli[index], turn)
    return stress


def members_by_phase(phase: Array) -> list[tuple[int, Array]]:
    """Each phase that occurs, with its places. One sort serves thousands of grains."""
    order = np.argsort(phase, kind="stable")
    present, starts = np.unique(phase[order], return_index=True)
    return list(zip(present.tolist(), np.split(order, starts[1:]), strict=False))


def _drawn(ax: Axes, mesh: Fields, values: Array) -> Axes:
    from matplotlib.collections import PolyCollection

    if mesh.at_points and mesh.points.shape[1] == 3:
        return _drawn_in_3d(ax, mesh, values)
    if mesh.at_points:
        polygons = PolyCollection(
            mesh.points[mesh.cells],
            array=values[mesh.cells].mean(axis=1),
            antialiased=False,
            linewidths=0,
        )
        ax.add_collection(polygons)
        ax.autoscale(tight=True)
        return polygons
    if mesh.voxels is not None and mesh.spacing is not None:
        volume = np.full(mesh.voxels.shape, np.nan)
        volume[mesh.voxels] = values
        image = volume[len(volume) // 2]
        x, y = (
            step * np.arange(count + 1)
            for step, count in zip(mesh.spacing, image.shape[::-1], strict=False)
        )
    else:
        x, y = (np.unique(along) for along in mesh.points.T)
        corner = mesh.points[mesh.cells[:, 0]]
        image = np.full((len(y) - 1, len(x) - 1), np.nan)
        image[np.searchsorted(y, corner[:, 1]), np.searchsorted(x, corner[:, 0])] = values
    return ax.pcolormesh(x, y, image, rasterized=True)


def _drawn_in_3d(ax: Axes, mesh: Fields, values: Array) -> Axes:
    """The section half way along z."""
    from matplotlib.collections import PolyCollection

    corners, heights = mesh.points[mesh.cells], mesh.points[:, 2]
    above = corners[..., 2] - (heights.min() + 0.500001 * np.ptp(heights))
    is_cut = (above.min(axis=1) < 0) & (above.max(axis=1) > 0)
    first, second = np.triu_indices(corners.shape[1], 1)
    a, b = above[is_cut][:, first], above[is_cut][:, second]
    crosses = a * b < 0
    share = np.divide(a, a - b, out=np.zeros_like(a), where=crosses)[..., None]
    samples = np.dstack([corners[..., :2], values[mesh.cells]])[is_cut]
    cuts = (1 - share) * samples[:, first] + share * samples[
        :, second
    ]  # [piece, pair, (x, y, value)]
    cuts = np.where(crosses[..., None], cuts, cuts[range(len(cuts)), crosses.argmax(axis=1), None])
    means = (cuts * crosses[..., None]).sum(axis=1) / crosses.sum(axis=1, keepdims=True)
    spokes = cuts - means[:, None]
    around = np.argsort(np.arctan2(spokes[..., 1], spokes[..., 0]), axis=1)[..., None]
    outlines = np.take_along_axis(cuts[..., :2], around, axis=1)
    polygons = PolyCollection(outlines, array=means[:, 2], antialiased=False, linewidths=0)
    ax.add_collection(polygons)
    ax.autoscale(tight=True)
    return polygons


def _ends(values: Array) -> Array:
    return np.array([values.min(axis=0), values.max(axis=0)])


def _extreme(values: Array) -> Array:
    return np.take_along_axis(values, np.abs(values).argmax(axis=0, keepdims=True), axis=0)[0]


def _voigt(name: str, value: ArrayLike, size: int) -> Array:
    given = numbers(name, value, *{(3,), (size,)})
    if len(given) == size:
        return given
    padded = np.zeros(size)
    padded[list(IN_PLANE)] = given
    return padded
