"""The whole error budget of a cell's constants. Only the grid's share is a guarantee."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from exactcell.analysis.loaded_case import CaseOrCell, LoadedCase
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from meshes import PixelGrid
from meshes.cell import Cell
from meshes.grids.flaws import thin_features
from moduli import Effective, ExactcellError, InputError, Interval, display, voigt
from moduli.description.markup import Described
from moduli.description.parts import Block, Figure, Remark, Section, Table, notes_of
from moduli.display import Axes
from moduli.errors import Array
from moduli.materials.phases import match_phases
from moduli.materials.scales import carried
from moduli.progress import tell
from moduli.tensors import FREE_STRAINS, SYMBOLS, headline, is_free_strain, quantities
from moduli.units import units_sentences

SOURCES = {
    "grid": "the bracket, guaranteed",
    "smaller scale": "the brackets of phases that are results, guaranteed",
    "segmentation": "an estimate, from moved thresholds or interfaces",
    "window": "an estimate, at 95 %, of how far another window would differ",
    "edges": "an estimate, from periodic against mirrored edges",
    "constants": "an estimate, from the phases' +-, added in quadrature",
}
STUDENT = 2.04  # for 95 %, with the scatter's 30 samples
_PLAUSIBLE = 0.1  # of the contrast between two phases, on each side of the grey half way
_PLAIN: dict[str, Any] = {
    "bounds": False,
    "tolerance": None,
    "solver_tolerance": 1e-7,
    "fields": False,
    "scatter": False,
    "derivatives": False,
}
_DOWN = Context(2, ROUND_FLOOR)
_UP = Context(2, ROUND_CEILING)
_NONE = Interval(0.0, 0.0)
Shifts = dict[str, Interval]


@dataclass(frozen=True)
class Budget(Described):
    """`sources[source][constant]` is how far below and above its value a constant may lie."""

    result: Effective
    values: Mapping[str, float]
    sources: Mapping[str, Shifts]
    notes: tuple[str, ...]

    def range(self, name: str) -> Interval:
        """The value with all sources added up. It is an estimate."""
        low, high = np.sum([shifts.get(name, _NONE) for shifts in self.sources.values()], axis=0)
        return Interval(float(self.values[name] + low), float(self.values[name] + high))

    def _sizes(self) -> dict[str, float]:
        """Each source's greatest span, relative to a modulus or to the largest expansion."""
        scales = {name: abs(x) for name, x in self.values.items() if not name.startswith("nu")}
        for letter in (SYMBOLS[tensor][0] for tensor in FREE_STRAINS):
            entries = [name for name in scales if name.startswith(letter)]
            scales |= dict.fromkeys(entries, max((scales[name] for name in entries), default=0))
        return {
            source: max(
                (ends.high - ends.low) / scales[name]
                for name, ends in shifts.items()
                if name in scales
            )
            for source, shifts in self.sources.items()
        }

    @property
    def largest(self) -> str:
        sizes = self._sizes()
        return max(sizes, key=sizes.__getitem__)

    @property
    def advice(self) -> str:
        *rest, most = [0.0, *sorted(self._sizes().values())]
        # Worth shrinking until the next source takes over.
        gain = float(np.clip(most / max(rest[-1], 1e-300), 2, 5))
        power = 2 / self.result.dimensions if self.largest == "window" else 1
        remedy = {
            "grid": f"tolerance = {(self.result.width or 0) / gain:.1g}",
            "segmentation": (
                f"a picture about {gain:.0f} times as sharp, or a fraction measured apart"
            ),
            "smaller scale": "a smaller tolerance in the cell of those phases",
            "constants": "better measured phases",
        }.get(self.largest, f"a window about {max(gain**power, 2):.0f} times as wide")
        span = float(f"{100 * most:.2g}")
        return (
            f"The largest source is the {self.largest}, with a span of {span:g} %. It "
            f"would shrink with {remedy}."
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each source as a bar about each constant, on Matplotlib axes. Returns those."""
        ax = display.axes_or_new(ax)
        names = [n for n, x in self.values.items() if abs(x) > 1e-3 or n[:2] != "nu"]
        height = 0.8 / len(self.sources)
        for place, (source, shifts) in enumerate(self.sources.items()):
            relative = [
                np.divide(shifts.get(name, _NONE), abs(self.values[name])) for name in names
            ]
            low, high = 100 * np.clip(relative, -1, 1).T
            kind = "guaranteed" if source == "grid" else "estimate"
            ax.barh(
                np.arange(len(names)) + height * (place + 0.5) - 0.4,
                high - low,
                height,
                low,
                color=display.COLOURS[list(SOURCES).index(source)],
                label=f"{source} ({kind})",
            )
        ax.use_sticky_edges = False
        ax.axvline(0, color="black", linewidth=0.6)
        ax.set(
            yticks=range(len(names)),
            yticklabels=names,
            ylim=(len(names) - 0.5, -0.5),
            xlabel="% of the value",
        )
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
        return ax

    @property
    def rows(self) -> list[list[str]]:
        """Each constant, its value, each source in per cent, and the estimated range."""

        def percent(shift: Interval, value: float) -> str:
            """Rounded outward, once the allowance for round-off is dropped."""
            low, high = np.round(100 * np.divide(shift, abs(value) or 1), 6).tolist()
            ends = _DOWN.create_decimal(repr(low)), _UP.create_decimal(repr(high))
            return "/".join(f"{float(end):+g}" if end else "0" for end in ends)

        return [
            [
                name,
                f"{value:.5g}",
                *(
                    percent(own[name], value) if name in own else "?"
                    for own in self.sources.values()
                ),
                "[{:.4g}, {:.4g}]".format(*self.range(name)),
            ]
            for name, value in self.values.items()
        ]

    def sections(self) -> list[Section]:
        caption = "How far each constant may lie below/above its value, in per cent"
        blocks: list[Block] = [self.result.composition, *units_sentences(self.result.units)]
        blocks.append(Table(caption, ["", "value", *self.sources, "estimated range"], self.rows))
        blocks += [f"{source}: {SOURCES[source]}." for source in self.sources]
        blocks += [*notes_of(self.notes), Remark(self.advice, "finding")]
        blocks.append(Figure("Each source of error, about each constant.", self._picture))
        return [Section("Error budget", blocks)]

    def _picture(self) -> bytes:
        figure, (panel,) = display.panels(1, 1, (8.5, 1.5 + 0.45 * len(self.values)))
        self.plot(panel)
        return display.png(figure)


def _bracketed_sources(
    result: Effective, values: Mapping[str, float], loaded: LoadedCase
) -> dict[str, Shifts]:
    """The bracket, parted into this grid's and that of any phases which are results."""

    def shifts(own: Effective) -> Shifts:
        brackets = own.brackets
        return {
            name: Interval(*np.subtract(brackets.get(name, (-np.inf, np.inf)), value).tolist())
            for name, value in values.items()
        }

    whole = shifts(result)
    inherited = carried(loaded.cell.labels, match_phases(loaded.cell, loaded.materials))
    if not inherited.factors or result.lower is None or result.upper is None:
        return {"grid": whole}
    lower, upper = (
        Effective({name: x / inherited.on(name)[side] for name, x in end.tensors.items()})
        for side, end in enumerate((result.lower, result.upper))
    )
    grid = shifts(replace(result, lower=lower, upper=upper))
    grid = {name: own for name, own in grid.items() if np.isfinite(own).all()}
    rest = {n: Interval(*np.subtract(x, grid.get(n, _NONE)).tolist()) for n, x in whole.items()}
    return {"grid": grid, "smaller scale": rest}


def assess(
    cell: CaseOrCell,
    phases: Mapping[Any, Any] | None = None,
    *,
    comm: Comm | None = None,
    **options: Any,
) -> Budget:
    """The error budget of a case file, or of a cell with its phases and `homogenize`'s options.

    A phase may be a table such as {"E": "3.5 +- 0.2", "nu": 0.35}, to give it uncertainties.

    >>> from exactcell import laminate
    >>> phases = {0: {"E": "3.5 +- 0.2", "nu": 0.35}, 1: {"E": 72, "nu": 0.22}}
    >>> assess(laminate(), phases).largest
    'constants'
    """
    loaded = LoadedCase.of(cell, phases, options, comm)
    grid, is_window = loaded.cell.grid, _is_window(loaded.cell)
    result = loaded.solved(bounds=True, scatter=is_window, derivatives=bool(loaded.uncertain))
    notes = list(result.notes)
    values = _assessed(result)
    if not values:
        raise InputError("The conducting phases do not percolate, so there is nothing to assess.")
    sources = _bracketed_sources(result, values, loaded)

    if grid is not None:
        plain = quantities(loaded.solved(**_PLAIN))

        def spread(what: str, variants: list[LoadedCase]) -> Shifts:
            """Against the same plain solve, so that the grid's own error cancels."""
            found = [plain]
            for variant in variants:
                tell(f"Assessing the {what}.")
                try:
                    found.append(quantities(variant.solved(**_PLAIN)))
                except ExactcellError as error:
                    notes.append(
                        f"The share of the {what} may be far larger, since a variant failed: "
                        f"{error}"
                    )
            return {
                name: Interval(
                    *(pick(each[name] for each in found) - plain[name] for pick in (min, max))
                )
                for name in values
            }

        parts = [spread("segmentation", pair) for pair in _resegmented(loaded, grid)]
        sources["segmentation"] = {
            name: Interval(*np.sum([part[name] for part in parts], axis=0).tolist())
            for name in values
        }
        others = {"periodic": "mirror", "mirror": "periodic"}.get(
            loaded.options.checked(False).boundary, "mirror"
        )
        sources["edges"] = spread(
            "edges", [replace(loaded, options=replace(loaded.options, boundary=others))]
        )
        if len(grid.labels) <= 8:  # a scan's own notes have this already
            notes += on_root(
                loaded.comm, lambda: [] if grid.legend.scan else thin_features(grid.index)
            )
    if is_window:
        sources["window"] = {
            name: _both_ways(STUDENT * result.standard_error(name))
            for name in values
            if not is_free_strain(name)
        }
        if len(sources["window"]) < len(values):
            notes.append("The window's share of free strains is not estimated, nor in their range.")
    if uncertain := loaded.uncertain:
        slopes = [
            (margin, loaded.slopes(result, constant, value, 1e-4 * margin))
            for constant, (value, margin) in uncertain.items()
        ]
        sources["constants"] = {
            name: _both_ways(
                float(np.linalg.norm([margin * slope[name] for margin, slope in slopes]))
            )
            for name in values
        }
    ordered = {source: sources[source] for source in SOURCES if source in sources}
    return Budget(result, values, ordered, tuple(dict.fromkeys(notes)))


def _is_window(cell: Cell) -> bool:
    """Whether the cell holds enough of a random structure to estimate its sampling error."""
    if cell.grid is not None:
        return min(cell.grid.shape) >= 8
    if cell.geometry is None:
        return False
    return len(cell.geometry.shapes) >= 10 and not np.tril(cell.lattice, -1).any()


def _assessed(result: Effective) -> dict[str, float]:
    """The main constants, but for those that are zero, as where nothing percolates."""
    values = headline(result)
    if result.has("stiffness"):
        left_out = ("nu13", "nu23", *voigt.PLANAR_MODES, *result.isotropic_averages)
        values = {name: value for name, value in values.items() if name not in left_out}
    if result.has("plane_stress"):
        values |= {name: quantities(result)[name] for name in ("Q11", "Q22", "Q66")}
    return {name: value for name, value in values.items() if value or name.startswith("nu")}


def _both_ways(size: float) -> Interval:
    return Interval(-size, size)


def _resegmented(loaded: LoadedCase, grid: PixelGrid) -> Iterator[list[LoadedCase]]:
    """The case with each pair of `_other_segmentations`, which rank 0 alone holds."""
    pairs: list[list[PixelGrid]] = []

    def count() -> int:
        pairs.extend(_other_segmentations(loaded, grid))
        return len(pairs)

    for _ in range(on_root(loaded.comm, count)):
        pair = pairs.pop(0) if pairs else []
        yield [loaded.with_cell(partial(pair.pop, 0)) for _ in range(2)]


def _other_segmentations(loaded: LoadedCase, grid: PixelGrid) -> Iterator[list[PixelGrid]]:
    """For each threshold, the grid at both ends of its plausible range. Where there are none, or
    the edges are so sharp that they hardly move, the grid with its interfaces moved."""
    moved = _interfaces_moved(loaded, grid)
    scan = grid.legend.scan
    if scan is None:
        yield moved
        return
    labels = scan.labels()
    plateaus, changed = scan.plateaus(labels), 0.0
    for place, used in enumerate(scan.thresholds):
        half_way = plateaus[place : place + 2].mean()
        reach = _PLAUSIBLE * np.diff(plateaus)[place]
        variants = []
        for level in (min(used, half_way - reach), max(used, half_way + reach)):
            other = scan.labels(np.where(scan.thresholds == used, level, scan.thresholds))
            changed += np.mean(other != labels)
            again = PixelGrid.of(PixelGrid.of(other, depth=1).pixels(grid.shape), depth=1)
            variants.append(replace(grid, index=again.index, labels=again.labels))
        yield variants
    if changed < 0.1 * sum(np.mean(other.index != grid.index) for other in moved):
        yield moved


def _interfaces_moved(loaded: LoadedCase, grid: PixelGrid) -> list[PixelGrid]:
    """The stiffer side grown by half a pixel, and shrunk.

    Growing by a whole pixel on one side of each axis is the same, but for a shift of the cell.
    """
    materials = match_phases(grid, loaded.materials)
    tensor = "plane_strain" if all(m.has("plane_strain") for m in materials) else "conductivity"
    stiffness = [np.trace(material.tensors[tensor]) for material in materials]
    order: Array = np.argsort(stiffness, kind="stable").astype(grid.index.dtype)
    rank = np.argsort(order).astype(grid.index.dtype)[grid.index]
    mode = "wrap" if loaded.options.faces.is_periodic else "nearest"
    return [
        replace(grid, index=order[move(rank, 2, mode=mode)])
        for move in (ndimage.minimum_filter, ndimage.maximum_filter)
    ]
