"""A phase whose constants are tables against temperature."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from moduli.errors import Array, InputError, number, numbers, one_of
from moduli.materials.material import Material


class Tabulated:
    """Constants that are linear between the rows of their tables, and refused beyond them.

    Args:
        make: builds the Material from the constants, by default `Material.isotropic`.
        expansion: what a table of `alpha` holds. A "secant" coefficient gives the thermal strain
            alpha(T) (T - reference), as in Abaqus. A "tangent" one gives its slope.
        reference: the temperature from which a secant table counts.
        constants: each is a value, or a dict from temperatures to values.

    >>> epoxy = Tabulated(E={20: 3.5, 120: 2.5}, nu=0.35)
    >>> round(epoxy.at(70).engineering_constants["E1"], 9)
    3.0
    """

    def __init__(
        self,
        make: Callable[..., Material] = Material.isotropic,
        *,
        expansion: str | None = None,
        reference: float | None = None,
        **constants: Any,
    ) -> None:
        self._make, self._fixed = make, {}
        self._tables: dict[str, tuple[Array, Array]] = {}
        for name, given in constants.items():
            if not isinstance(given, Mapping):
                self._fixed[name] = given
                continue
            rows = sorted((number("A temperature", at), at) for at in given)
            values = numbers(
                f"The table of {name}",
                [given[at] for _, at in rows],
                (-1,),
                (-1, 3),
                (-1, 3, 3),
                (-1, 6, 6),
            )
            if len(rows) < 2:
                raise InputError(f"The table of {name} needs two temperatures or more.")
            self._tables[name] = np.array([at for at, _ in rows]), values
        if "alpha" in self._tables and (expansion is None and reference is None):
            if np.ptp(self._tables["alpha"][1], axis=0).any():
                raise InputError(
                    'Say what the table of alpha holds: expansion="tangent", or '
                    'expansion="secant" with the reference temperature from which it counts.'
                )
            expansion = "tangent"  # a constant is both
        self.expansion = one_of("expansion", expansion or "secant", ("secant", "tangent"))
        self.reference = None if reference is None else number("reference", reference)
        if "alpha" in self._tables and self.expansion == "secant" and reference is None:
            raise InputError("A secant table of alpha needs its reference temperature.")
        for temperature in self.temperatures:
            self.at(temperature)

    @property
    def span(self) -> tuple[float, float]:
        """The temperatures between which all its tables have values."""
        ends = np.array(
            [at[[0, -1]] for at, _ in self._tables.values()] or [np.array([-np.inf, np.inf])]
        )
        return float(ends[:, 0].max()), float(ends[:, 1].min())

    @property
    def temperatures(self) -> list[float]:
        """Those of the tables' rows, within `span`."""
        every = {at for rows, _ in self._tables.values() for at in rows.tolist()}
        return sorted(at for at in every if self.span[0] <= at <= self.span[1])

    def _value(self, name: str, temperature: float) -> tuple[Array, Array]:
        """The value, and its slope on the way up, or down from the last row."""
        rows, values = self._tables[name]
        if not rows[0] <= temperature <= rows[-1]:
            raise InputError(
                f"The table of {name} runs from {rows[0]:g} to {rows[-1]:g}, and is not "
                f"extrapolated to {temperature:g}. Extend it."
            )
        row = min(int(np.searchsorted(rows, temperature, "right")), len(rows) - 1) - 1
        slope = (values[row + 1] - values[row]) / (rows[row + 1] - rows[row])
        return values[row] + slope * (temperature - rows[row]), slope

    def _secant(self, temperature: float, start: float) -> Array:
        """The thermal strain from `start` over the rise, and its slope if there is no rise."""
        value, slope = self._value("alpha", temperature)
        if self.expansion == "tangent":
            low, high = sorted((start, temperature))
            rows = self._tables["alpha"][0]
            places = np.array([low, *rows[(low < rows) & (rows < high)], high])
            values = np.array([self._value("alpha", place)[0] for place in places])
            means = (values[1:] + values[:-1]) / 2
            return value if low == high else np.tensordot(np.diff(places), means, 1) / (high - low)
        assert self.reference is not None
        if start == self.reference:
            return value
        if start != temperature:
            slope = (value - self._value("alpha", start)[0]) / (temperature - start)
        return value + slope * (start - self.reference)

    def at(self, temperature: float, stress_free: float | None = None) -> Material:
        """The Material at a temperature.

        Its `alpha` is the secant coefficient from the temperature `stress_free`, by default from
        this one itself: then it is the tangent coefficient.
        """
        temperature = number("temperature", temperature)
        found = {name: self._value(name, temperature)[0] for name in self._tables}
        if "alpha" in found:
            found["alpha"] = self._secant(
                temperature, temperature if stress_free is None else stress_free
            )
        return self._make(**self._fixed, **{name: value.tolist() for name, value in found.items()})

    def __repr__(self) -> str:
        return "Tabulated({}, from {:g} to {:g})".format(", ".join(self._tables), *self.span)
