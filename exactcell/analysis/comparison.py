"""Finite elements beside the methods of cells, Mori-Tanaka and the classical bounds."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import relations
from cells import gmc, hfgmc, rcm
from meshes.cell import Cell
from meshes.fitted.mesh import HOLE
from moduli import Effective, InputError, Material, display
from moduli.description.markup import Described
from moduli.description.parts import Block, Entry, Figure, Section, Table
from moduli.errors import quietly
from moduli.units import units_sentences
from moduli.voigt import CONVENTION, PLANAR_MODES, entries
from relations.composite import Composite


@dataclass(frozen=True)
class MethodsCompared(Described):
    """`values[method][constant]`, with the FEM's first."""

    reference: Effective
    values: Mapping[str, Mapping[str, float]]
    remarks: tuple[str, ...]

    @classmethod
    def of(
        cls,
        cell: Cell,
        phases: dict[Hashable, Any],
        reference: Effective,
        pixels: int | None,
        matrix: Hashable | None,
    ) -> "MethodsCompared":
        """`pixels` is the cell methods' grid, unless the cell is one, and `matrix` a label."""
        phases = {HOLE: Material.void()} | phases  # pixels label a mesh's holes
        grid = cell.grid
        # RCM halves the grid down to one subcell, so other sizes are sampled again.
        count = pixels or (256 if cell.dimensions == 2 else 16)
        halvable = count if grid is None else tuple(1 << (n - 1).bit_length() for n in grid.shape)
        with quietly():  # the reference has the same warnings in its notes
            estimate = relations.mori_tanaka(cell, phases, matrix)
        composite = Composite.of(cell, phases)
        read = partial(_values, composite)
        values = {"FEM": read(reference)}

        def shtrikman(side: int) -> dict[str, float]:
            bounds = relations.hashin_shtrikman(cell, phases).values()
            return {name: ends[side] for name, ends in zip(values["FEM"], bounds, strict=False)}

        methods: dict[str, Callable[[], dict[str, float]]] = {
            "GMC": lambda: read(gmc(grid or cell.pixels(count), phases)),
            "HFGMC": lambda: read(hfgmc(grid or cell.pixels(count), phases)),
            "RCM": lambda: read(
                rcm(grid if grid and composite.in_space else cell.pixels(halvable), phases)
            ),
            "Mori-Tanaka": lambda: read(estimate),
            "Reuss": lambda: read(relations.reuss(cell, phases)),
            "Hashin-Shtrikman low": lambda: shtrikman(0),
            "Hashin-Shtrikman high": lambda: shtrikman(1),
            "Voigt": lambda: read(relations.voigt(cell, phases)),
        }
        remarks = [estimate.notes[-1]]  # on its matrix. The reference has those on the cell.
        if grid is None:
            remarks.append(
                f"The methods of cells solve a grid of {count} a side, whose fractions may differ "
                "a little from the cell's. So they can pass its bounds."
            )
        for method, solve in methods.items():
            try:
                with quietly():
                    found = solve()
                values[method] = {name: x for name, x in found.items() if name in values["FEM"]}
            except InputError as error:
                remarks.append(f"No {method}: {error}")
        if "RCM" in values and grid is not None and halvable != grid.shape:
            remarks.append(f"RCM ran on a grid of {halvable}.")
        return cls(reference, values, tuple(remarks))

    def deviation(self, method: str, name: str) -> float:
        """The relative difference of a method's constant from the FEM's."""
        return self.values[method][name] / self.values["FEM"][name] - 1

    def sections(self) -> list[Section]:
        names, reference = list(self.values["FEM"]), self.reference
        rows = [[method, *(self._entry(method, name) for name in names)] for method in self.values]
        table = Table("Each method, and its deviation from the FEM", ["method", *names], rows)
        blocks: list[Block] = [
            CONVENTION,
            *units_sentences(reference.units),
            table,
            *self.remarks,
            "Of the FEM:",
            *reference.remarks(),
        ]
        caption = "Each method's value over the FEM's. A value of zero is not drawn."
        blocks.append(Figure(caption, self._picture))
        return [Section("Methods compared", blocks)]

    def _entry(self, method: str, name: str) -> Entry | None:
        if name not in self.values[method]:
            return None
        below = f"{100 * self.deviation(method, name):+.3g}%"
        if method == "FEM":
            below = str(self.reference.brackets.get(name, ""))
        return Entry(f"{self.values[method][name]:.6g}", below)

    def _picture(self) -> bytes:
        figure, (panel,) = display.panels(1, 1, (7.5, 3.8))
        methods = list(self.values)[1:]
        for name, marker in zip(self.values["FEM"], "osD^v<>", strict=False):
            drawn = [method for method in methods if self.values[method].get(name, 0) > 0]
            ratios = [1 + self.deviation(method, name) for method in drawn]
            places = [methods.index(method) for method in drawn]
            panel.semilogx(ratios, places, marker, fillstyle="none", label=name)
        low, high = panel.get_xlim()
        if high < 10 * low:  # a logarithmic axis would crowd its labels
            panel.set_xscale("linear")
        else:
            panel.tick_params(axis="x", which="minor", labelbottom=False)
        panel.axvline(1, color="black", linewidth=0.8)
        panel.set(yticks=range(len(methods)), yticklabels=methods, xlabel="value / FEM")
        panel.invert_yaxis()
        panel.grid(axis="y", alpha=0.3)
        panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
        return display.png(figure)


def _values(composite: Composite, result: Effective) -> dict[str, float]:
    """The bulk and shear moduli first, as Hashin and Shtrikman bound them."""
    names = ("K", "G") if composite.in_space else ("bulk", "(mu1+mu2)/2")
    more = ("C11", "C22") if composite.in_space else ("mu1", "mu2")
    values = dict(zip(names, composite.bulk_and_shear(result), strict=True))
    if result.has("stiffness"):
        values |= entries("C", "123456", result.stiffness)
    if not composite.in_space:
        values |= {name: getattr(result, name) for name in PLANAR_MODES}
    return {name: values[name] for name in (*names, *more, "C33", "C44", "C55") if name in values}
