"""What a card holds, whichever program is to read it."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from exactcell import __version__
from exactcell.output.files import FORMAT_VERSION
from exactcell.units import consistent_density
from moduli import Effective, Material, Plate
from moduli.bracket import verdict
from moduli.errors import Array, listing
from moduli.results.effective import boundary_remarks
from moduli.units import units_sentences

SHEARS_AROUND = (0, 1, 2, 5, 3, 4)  # 11, 22, 33, 12, 23, 31


@dataclass(frozen=True)
class Content:
    """One result, or one for each of `temperatures`, with secant expansion from `reference`.

    A viscoelastic one has `prony` rows of (g, k, tau), and E and nu if it is `isotropic`.
    """

    results: Sequence[Effective]
    title: str
    program: str
    temperatures: Sequence[float] = ()
    reference: float | None = None
    remarks: Sequence[str] = ()
    prony: Array | None = None
    isotropic: Sequence[float] | None = None
    wlf: Sequence[float] | None = None
    form: str = "anisotropic"
    verdict: str = ""  # in place of the results' own
    to_density: float = 1.0  # the factor that makes their density fit their other units

    @property
    def density(self) -> float | None:
        own = self.results[0].density
        return None if own is None else own * self.to_density

    @property
    def constants(self) -> dict[str, float]:
        """Those of an orthotropic form."""
        return self.results[0].engineering_constants

    @property
    def name(self) -> str:
        safe = re.sub(r"[^A-Za-z0-9_]", "_", self.title)[:70]
        return safe if safe[:1].isalpha() else "M" + safe

    def each(self, tensor: str) -> list[Array]:
        """That tensor of each result, or none at all."""
        return [result.tensors[tensor] for result in self.results if result.has(tensor)]

    def _verdict(self) -> str:
        widths = [result.width for result in self.results if result.width is not None]
        # A bracket says nothing of a Prony series, or of an isotropic average.
        if len(widths) < len(self.results) or self.prony is not None:
            return "Not certified."
        return verdict(max(widths), self.results[0].geometry)

    def comments(self, mark: str, order: str, *lost: str, width: int = 120) -> list[str]:
        """The card's head. `lost` says what the format cannot hold."""
        cautions = (
            [] if all(r.converged for r in self.results) else ["this result did not converge."]
        )
        cautions += [*dict.fromkeys(note for r in self.results for note in r.notes), *lost]
        units = {key: own for key, own in self.results[0].units.items() if key != "density"}
        texts = [
            f"exactcell {__version__}, {self.results[0].method}, card format {FORMAT_VERSION}, for "
            f"{self.program}.",
            self.verdict or self._verdict(),
            *boundary_remarks(self.results[0]),
            f"Stiffness in the order {order} with engineering shear."
            if order and self.form == "anisotropic"
            else "",
            *(text.replace("°", "deg ") for text in units_sentences(units)),
            *self.remarks,
            *card_remarks(self.results, self.temperatures),
            *(f"WARNING: {note}" for note in cautions),
        ]
        # In APDL a dollar sign would start a command.
        plain = (re.sub(r"[^ -~]|\$", "?", text) if mark != "**" else text for text in texts)
        return [f"{mark} {line}" for text in plain for line in textwrap.wrap(text, width)]


def with_density(content: Content) -> Content:
    """In the unit that fits the card's others, where those are known."""
    result = content.results[0]
    remarks = [*content.remarks, *density_remarks(result)]
    if result.density is None or "density" not in result.units:
        return replace(content, remarks=remarks)
    return replace(content, to_density=consistent_density(result.units)[0], remarks=remarks)


def density_remarks(result: Effective | Plate) -> list[str]:
    if result.density is None or not result.units:
        return []
    if "density" not in result.units:
        return ["The density has no stated unit, so the card has it as it was given."]
    return [consistent_density(result.units)[1]]


def card_remarks(results: Sequence[Effective], temperatures: Sequence[float] = ()) -> list[str]:
    """What these results have that a card cannot hold, with its values."""
    remarks = []
    for result, place in zip(results, _places(results, temperatures), strict=True):
        if result.has("eigenstrain"):
            strain = _entries("eigenstrain", "123", result.eigenstrain)
            remarks.append(f"The card leaves out the eigenstrain{place} (tensor shear): {strain}.")
    return [*remarks, *_sheet_remarks(results, temperatures)]


def inelastic_losses(materials: Sequence[Material]) -> list[str]:
    """What an elastic card cannot hold of these."""
    kinds = {"relaxation": "relaxation", "law": "plasticity or own law", "strength": "strengths"}
    lost = [name for key, name in kinds.items() if any(getattr(own, key) for own in materials)]
    return [f"The card is elastic, and leaves out the {listing(lost)}."] if lost else []


def _places(results: Sequence[Effective], temperatures: Sequence[float]) -> list[str]:
    return [f" at {temperature:g}" for temperature in temperatures] or [""] * len(results)


def _sheet_remarks(results: Sequence[Effective], temperatures: Sequence[float]) -> list[str]:
    """If a thin sheet was solved too: that the card is not the sheet's, and the sheet's values."""
    if not all(result.has("plane_stress") for result in results):
        return []
    remarks = [
        "This card holds the long prism, not the thin sheet of plane_stress. A shell or a "
        "plane-stress element needs the sheet's values, which follow."
    ]
    for result, place in zip(results, _places(results, temperatures), strict=True):
        stiffness = _entries("Q", "126", result.plane_stress)
        remarks.append(f"Thin sheet's stiffness{place} (engineering shear): {stiffness}.")
        if result.has("plane_stress_expansion"):
            expansion = _entries("alpha_sheet", "12", result.plane_stress_expansion)
            remarks.append(f"Thin sheet's expansion{place} (tensor shear): {expansion}.")
    return remarks


def _entries(letter: str, digits: str, tensor: Array) -> str:
    """The upper triangle, with no space at which a line could part a name from its value."""
    rows, columns = np.triu_indices(len(digits))
    return ", ".join(
        f"{letter}{digits[i]}{digits[j]}={tensor[i, j] + 0.0:.9e}"
        for i, j in zip(rows, columns, strict=True)
    )


def is_diagonal(tensor: Array) -> bool:
    return bool(np.abs(np.triu(tensor, 1)).max() <= 1e-6 * np.abs(tensor).max())


def fitting(value: float, width: int) -> str:
    """A real number with all the digits that fit a field."""
    texts = (f"{value + 0.0:.{digits}E}" for digits in range(width, 0, -1))
    return next(text for text in texts if len(text) <= width)
