"""The viscoelastic response of a composite, in the span of a reduced model's strains.

That span is real. With complex moduli its small system is complex symmetric, and with Prony terms
it is a linear system with internal variables. Both give estimates, not bounds.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from moduli import display, voigt
from moduli.bracket import digits_of
from moduli.description.markup import Described
from moduli.description.parts import Block, Figure, Section, Table, notes_of
from moduli.display import Axes
from moduli.errors import Array, InputError, number, numbers, one_of
from moduli.materials.material import Material
from moduli.materials.relaxation.master_curve import MasterCurve, omega_title
from moduli.materials.relaxation.prony import left_at
from moduli.reduced.basis import paired
from moduli.reduced.model import Part, ReducedModel
from moduli.results.effective import Effective
from moduli.tensors import STIFFNESS_CONSTANTS
from moduli.units import units_sentences, with_unit

_BULK = voigt.isotropic_stiffness(1, 0)
_SHEAR = voigt.isotropic_stiffness(0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class PronySeries:
    """C(t) = `long_term` + the sum of `terms[k]` exp(-t / `times[k]`), each positive semidefinite.

    `misfit` is the largest error of its complex stiffness at any frequency, relative to the energy
    of the same strain.
    """

    long_term: Array
    times: Array
    terms: Array
    misfit: float = 0.0

    def relaxation(self, t: ArrayLike) -> Array:
        """The relaxation stiffness at times t, as [..., 6, 6]."""
        return self.long_term + np.tensordot(np.exp(-np.divide.outer(t, self.times)), self.terms, 1)

    def complex_stiffness(self, omega: ArrayLike) -> Array:
        """Storage plus i times loss stiffness at angular frequencies, as [..., 6, 6]."""
        phase = 1j * np.multiply.outer(omega, self.times)
        return self.long_term + np.tensordot(phase / (1 + phase), self.terms, 1)

    def misfit_of(self, other: "PronySeries") -> float:
        """How far another series is from this one, as `misfit` measures it."""
        omega, whiten, exact = self._samples
        errors = whiten @ (other.complex_stiffness(omega) - exact) @ whiten.swapaxes(1, 2)
        return float(np.linalg.norm(errors, 2, axis=(1, 2)).max())

    @cached_property
    def _samples(self) -> tuple[Array, Array, Array]:
        ends = np.log10([0.01 / self.times.max(), 100 / self.times.min()])
        omega = np.logspace(ends[0], ends[1], int(6 * np.ptp(ends)))
        exact = self.complex_stiffness(omega)
        return omega, np.linalg.inv(np.linalg.cholesky(exact.real + exact.imag)), exact

    def __repr__(self) -> str:
        return f"PronySeries({len(self.times)} terms, misfit={self.misfit:.1e})"


@dataclass(frozen=True, eq=False, repr=False)
class Response(Described):
    """What `viscoelastic` returns. Time goes as exp(i omega t), so losses are positive.

    Each method takes a `temperature` for the phases' WLF shifts, and by default leaves their times
    as they are given.

    Attributes:
        instantaneous, long_term: the elastic results at both ends of time, with their brackets.
            Every storage and relaxation stiffness lies between them.
    """

    instantaneous: Effective
    long_term: Effective
    model: ReducedModel
    phases: Mapping[Hashable, Material]
    notes: tuple[str, ...] = ()

    @property
    def curves(self) -> dict[Hashable, MasterCurve]:
        """The measured curves of the phases that were fitted to one."""
        relaxing = {name: m.relaxation for name, m in self.phases.items() if m.relaxation}
        return {name: own.curve for name, own in relaxing.items() if own.curve}

    def _pieces(
        self, temperature: float | None
    ) -> Iterator[tuple[Part, Array, list[tuple[int, Array, Array]]]]:
        """Each elastic part, its long-term moduli, and what relaxes: (group, moduli, terms)."""
        materials = self.model.materials(self.phases)
        if temperature is not None and not any(
            m.relaxation and m.relaxation.wlf is not None for m in materials
        ):
            raise InputError("A temperature needs a phase with wlf=(T0, C1, C2).")
        for part in self.model.parts:
            if part.problem.tensor != "elastic":
                continue
            moduli, relaxing = self.model.moduli(part, materials), []
            for group, material in enumerate(
                m for m, solid in zip(materials, part.solid, strict=True) if solid
            ):
                if (own := material.relaxation) is None:
                    continue
                K, G = voigt.isotropic_moduli(material.stiffness)
                shift = [1, own.shift(temperature)]
                pair = [
                    voigt.part(whole, part.problem.rows.tolist())
                    for whole in (K * _BULK, G * _SHEAR)
                ]
                moduli[group] = 0
                for whole, terms in zip(pair, (own.bulk, own.shear), strict=True):
                    moduli[group] += (1 - terms[:, 0].sum()) * whole
                    if len(terms):
                        relaxing.append((group, whole, terms * shift))
            yield part, moduli, relaxing

    def complex_stiffness(self, omega: ArrayLike, temperature: float | None = None) -> Array:
        """Storage plus i times loss stiffness, as [..., 6, 6], at angular frequencies."""
        flat = _not_negative("omega", omega)
        found = np.zeros((len(flat), 6, 6), dtype=complex)
        for part, long_term, relaxing in self._pieces(temperature):
            moduli = np.repeat(long_term[None] + 0j, len(flat), axis=0)
            for group, whole, terms in relaxing:
                moduli[:, group] += np.multiply.outer(
                    left_at(terms, flat) - 1 + terms[:, 0].sum(), whole
                )
            for total, own in zip(found, moduli, strict=True):
                # From the fields' own energy, no round-off can make a loss negative.
                amounts = part.problem.upper(own)[1]
                loss = amounts.conj().T @ paired(own.imag, part.problem.strains.second) @ amounts
                storage = amounts.conj().T @ part.problem.strains.gram(own.real) @ amounts
                total += part.axes @ voigt.symmetric(storage.real + 1j * loss.real) @ part.axes.T
        return found.reshape(*np.shape(omega), 6, 6)

    def complex_modulus(
        self, name: str, omega: ArrayLike, temperature: float | None = None
    ) -> Array:
        """One of "E1" to "G12", as its storage plus i times its loss modulus."""
        row = STIFFNESS_CONSTANTS[one_of("modulus", name, STIFFNESS_CONSTANTS)]
        return 1 / np.linalg.inv(self.complex_stiffness(omega, temperature))[..., row, row]

    def loss_factor(
        self, omega: ArrayLike, temperature: float | None = None, name: str = "E1"
    ) -> Array:
        """tan delta of that modulus."""
        modulus = self.complex_modulus(name, omega, temperature)
        return modulus.imag / modulus.real

    def relaxation(self, t: ArrayLike, temperature: float | None = None) -> Array:
        """The stress at times t after unit steps of strain, as [..., 6, 6]."""
        found = self.spectrum(temperature).relaxation(_not_negative("t", t))
        return found.reshape(*np.shape(t), 6, 6)

    def spectrum(self, temperature: float | None = None) -> PronySeries:
        """Every mode of the small system, each as a term of rank one."""
        if temperature not in self._spectra:
            self._spectra[temperature] = self._modes(temperature)
        return self._spectra[temperature]

    @cached_property
    def _spectra(self) -> dict[float | None, PronySeries]:
        return {}

    def _modes(self, temperature: float | None) -> PronySeries:
        long_term, times, vectors = np.zeros((6, 6)), [], []
        for part, moduli, relaxing in self._pieces(temperature):
            strains = part.problem.strains
            gram = part.problem.strains.gram(moduli)
            energy, amounts = part.problem.upper(moduli)
            long_term += part.axes @ energy @ part.axes.T
            # Each dashpot's energy is a sum of squares: those of `springs` times the amounts.
            scale = np.diag(gram)[:, None] ** 0.5
            springs = []
            waits = []
            for group, whole, terms in relaxing:
                own = paired(whole[None], strains.second[group : group + 1]) / scale / scale.T
                values, axes = np.linalg.eigh(own)
                root = (scale * axes * np.sqrt(values.clip(0)))[:, values > 1e-14 * values[-1]]
                springs += [np.sqrt(share) * root for share in terms[:, 0]]
                waits += [np.full(root.shape[1], time) for time in terms[:, 1]]
            springs_ = np.hstack(springs)
            slow = np.sqrt(np.concatenate(waits))
            # With the mean strain held, the dashpots see the mass tau (I + L' Y L).
            free = np.linalg.svd(strains.loads / scale.T)[2][len(strains.loads) :].T / scale
            root = np.linalg.solve(np.linalg.cholesky(free.T @ gram @ free), free.T @ springs_)
            turn, sizes, _ = np.linalg.svd(root.T, full_matrices=False)
            stretch = np.eye(len(slow)) + (turn * (np.hypot(1, sizes) - 1)) @ turn.T
            shrink = np.eye(len(slow)) + (turn * (1 / np.hypot(1, sizes) - 1)) @ turn.T
            modes, roots, _ = np.linalg.svd(stretch * slow)
            times.append(roots**2)
            vectors.append((part.axes @ amounts.T @ springs_ @ shrink @ modes).T)
        every = np.concatenate(vectors)
        order = np.argsort(np.concatenate(times))
        terms = every[order, :, None] * every[order, None]
        return PronySeries(long_term, np.concatenate(times)[order].clip(1e-300), terms)

    def prony(self, tolerance: float = 0.01, temperature: float | None = None) -> PronySeries:
        """The shortest series found whose `misfit` is within the tolerance.

        Modes of neighbouring times are merged, so each term is positive semidefinite.
        """
        exact = self.spectrum(temperature)
        tolerance = number("tolerance", tolerance, 1e-7, 1)
        later = exact.long_term + np.cumsum(exact.terms[::-1], axis=0)[::-1]
        weights = np.einsum("kij,kji->k", np.linalg.inv(later), exact.terms).clip(1e-30)
        logs = np.log(exact.times)
        # Each cluster starts at a mode. Ward's rule merges the two neighbours that cost least.
        starts = np.flatnonzero(np.diff(np.floor(logs / np.sqrt(tolerance)), prepend=-np.inf))
        best = exact
        while len(starts):
            mass = np.add.reduceat(weights, starts)
            centres = np.add.reduceat(weights * logs, starts) / mass
            merged = PronySeries(
                exact.long_term, np.exp(centres), np.add.reduceat(exact.terms, starts)
            )
            if (misfit := exact.misfit_of(merged)) > tolerance:
                break
            best = PronySeries(merged.long_term, merged.times, merged.terms, misfit)
            costs = np.minimum(np.diff(centres) ** 2, 25) / (1 / mass[1:] + 1 / mass[:-1])
            starts = np.delete(starts, costs.argmin() + 1 if len(costs) else 0)
        return best

    def frequencies(self, temperature: float | None = None) -> Array:
        """Five to a decade, over the whole transition."""
        times = self.prony(0.01, temperature).times
        low = np.floor(np.log10(0.03 / times.max()))
        high = np.ceil(np.log10(30 / times.min()))
        return np.logspace(low, high, int(5 * (high - low)) + 1)

    def plot(
        self, name: str = "E1", ax: Axes | None = None, *, temperature: float | None = None
    ) -> Axes:
        """Draw a modulus's master curve between its certified ends. Returns the axes."""
        ax = display.axes_or_new(ax)
        omega = self.frequencies(temperature)
        modulus = self.complex_modulus(name, omega, temperature)
        ax.loglog(omega, modulus.real, color=display.COLOURS[0], label="storage")
        ax.loglog(omega, modulus.imag, color=display.COLOURS[1], label="loss")
        for end, label in ((self.instantaneous, "brackets of both ends"), (self.long_term, None)):
            if (ends := end.brackets.get(name)) and ends.low > 0:
                ax.axhspan(
                    *ends, facecolor="#00000030", edgecolor="grey", linewidth=0.8, label=label
                )
        units = self.instantaneous.units
        ax.set(xlabel=omega_title(units), title=with_unit(name, units))
        ax.legend(fontsize="small")
        return ax

    def sections(
        self,
        names: Sequence[str] = ("E1", "G12"),
        temperature: float | None = None,
        misfit: float = 0.01,
    ) -> list[Section]:
        """Those moduli at that temperature, and a Prony series within that misfit."""
        ends = []
        for name in names:
            for when, end in (("instantaneous", self.instantaneous), ("long term", self.long_term)):
                bracket = end.brackets.get(name)
                value = digits_of(end.engineering_constants[name], bracket)
                ends.append([f"{name}, {when}", value, str(bracket or "none")])
        units = self.instantaneous.units
        blocks: list[Block] = [voigt.CONVENTION, *units_sentences(units)]
        blocks.append(Table("Both ends of time", ["", "value", "bracket"], ends))
        draw = partial(self.plot, temperature=temperature)
        caption = "Storage and loss moduli, which are estimates, between their two ends."
        blocks.append(Figure(caption, partial(display.each_drawn, names, draw, (4.4, 3.6))))
        omega = self.frequencies(temperature)[::5]
        for name in names:
            rows = [
                [f"{at:.3g}", f"{x.real:.6g}", f"{x.imag:.6g}", f"{x.imag / x.real:.4g}"]
                for at, x in zip(omega, self.complex_modulus(name, omega, temperature), strict=True)
            ]
            rate = f"omega (rad/{units['time']})" if "time" in units else "omega"
            header = [rate, "storage", "loss", "tan delta"]
            blocks.append(Table(f"{with_unit(name, units)}: an estimate", header, rows))
        series = self.prony(misfit, temperature)
        blocks.append(
            f"The Prony series has {len(series.times)} terms, and a misfit of {series.misfit:.2%}."
        )
        for phase, curve in self.curves.items():
            caption = f"The measured curve of phase {phase!r}, and its fit."
            blocks.append(Figure(caption, partial(curve.picture, units)))
        degrees = units.get("temperature", "degrees")
        title = "Relaxation" if temperature is None else f"Relaxation at {temperature:g} {degrees}"
        return [Section(title, [*blocks, *notes_of(self.notes)])]

    def __repr__(self) -> str:
        ends = (end.engineering_constants["E1"] for end in (self.instantaneous, self.long_term))
        return "Response(E1 from {:.6g} at once to {:.6g} in the long term)".format(*ends)


def _not_negative(name: str, given: ArrayLike) -> Array:
    flat = numbers(name, np.ravel(given), (-1,))
    if (flat < 0).any():
        raise InputError(f"{name} must not be negative.")
    return flat
