"""Units as labs type them, respelt for Pint, which knows their sizes and dimensions."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from moduli.errors import Array
from moduli.units import Units

if TYPE_CHECKING:
    import pint

_LONGEST = 48  # characters of a unit
# The SI unit of each dimension that a case can hold.
_SI = {
    "stress": "Pa",
    "temperature": "K",
    "time": "s",
    "length": "m",
    "conductivity": "W/m/K",
    "expansion": "1/K",
    "frequency": "1/s",
    "density": "kg/m^3",
    "ratio": "",
}
_NOT_IN_EVERY_PINT = {
    "percent": "0.01",
    "ppm": "1e-6",
    "strain": "1",
    "Msi": "1e6 * psi",
}
# Words that Pint would refuse, or take for another unit: C for the coulomb, k for Boltzmann's.
_RESPELT = {
    **dict.fromkeys(("c", "degc", "oc", "celsius", "centigrade"), "degC"),
    **dict.fromkeys(("f", "degf", "of", "fahrenheit"), "degF"),
    **dict.fromkeys(("k", "degk", "kelvin"), "K"),
    **{word.casefold(): word for word in ("Pa", "kPa", "MPa", "GPa", "Hz", "kHz", "Msi")},
    **{word: word for word in ("psi", "ksi", "ppm", "rad", "rpm", "min", "s", "hertz")},
    # Over an area, these are forces.
    **dict.fromkeys(("lb", "lbs"), "lbf"),
    "kg": "kgf",
    "rads": "rad",
    "w": "W",
    "%": "percent",
    "ε": "strain",
    "uε": "microstrain",
    "ustrain": "microstrain",
}
_MASSES = {"kgf": "kg", "lbf": "lb"}  # over a volume, they are those after all
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_POWER_OF_TEN = re.compile(
    r"(?:^|(?<![\w.^]))[x×*]?\s*(?:10\s*(?:\^\s*[({]?\s*([-+]?\d\d?)\s*[)}]?|(-\d\d?))"
    r"|(?:1(?:\.0*)?)?e([-+]?\d\d?)|1(0+))(?![\d.]|e[-+]?\d)",
    re.I,
)
_WORD = re.compile(r"([^\W\d_]+|%)(?:\^?\(?(-?\d)\)?)?(?!\d)|1(?!\d)")
# As in W/mK. No lab gives anything per millikelvin or per millicoulomb.
_LENGTH_AND_DEGREE = re.compile("([mc]?m)([KkC])|(K)([mc]?m)")


@dataclass(frozen=True)
class Unit:
    """A number x in this unit is `scale` x + `offset` in SI. A frequency's is in rad/s.

    `is_bare_rate` marks one such as 1/s, which says neither radians nor cycles.
    """

    name: str
    dimension: str
    scale: float
    offset: float = 0.0
    is_fahrenheit: bool = False
    is_bare_rate: bool = False

    def is_like(self, other: "Unit") -> bool:
        return math.isclose(self.scale, other.scale) and math.isclose(self.offset, other.offset)

    def to(self, other: "Unit", values: Array, is_difference: bool = False) -> Array:
        """The values in another unit, rounded so that 373.15 K is exactly 100 °C."""
        if self.is_like(other):
            return values
        offset = 0 if is_difference else self.offset - other.offset
        converted = (values * self.scale + offset) / other.scale
        if self.dimension == "temperature":
            return np.round(converted, 9)
        return np.reshape([float(f"{x:.15g}") for x in np.ravel(converted)], np.shape(values))


@cache
def _registry() -> "pint.UnitRegistry":
    """Our own, so that a caller's Pint is left alone. A case with no unit never loads it."""
    import pint

    registry: pint.UnitRegistry = pint.UnitRegistry()
    for name, size in _NOT_IN_EVERY_PINT.items():
        if name not in registry:
            registry.define(f"{name} = {size}")
    return registry


@cache
def unit_from(text: str) -> Unit | None:
    """The unit that the text spells, or None. Its dimension is "other" if no case holds that.

    All that follows the first slash divides, as in W/m K.

    >>> unit_from("10⁻⁶/°C").scale, unit_from("N/mm²").dimension
    (1e-06, 'stress')
    """
    name = " ".join(text.split())
    if len(name) > _LONGEST:
        return None
    plain = _plain(name)
    factor = 1.0
    if power := _POWER_OF_TEN.search(plain):
        exponent = len(power[4]) if power[4] else int(power[1] or power[2] or power[3])
        is_divisor = plain[: power.start()].rstrip().endswith("/")
        factor = 10.0 ** (-exponent if is_divisor else exponent)
        plain = f"{plain[: power.start()]} {plain[power.end() :]}"
    powers = _powers(plain)
    if powers is None:
        return None
    as_masses = [(_MASSES.get(word, word), power) for word, power in powers]
    density = _sized(name, factor, as_masses) if as_masses != powers else None
    return density if density and density.dimension == "density" else _sized(name, factor, powers)


def power_of_ten_in(text: str) -> bool:
    return bool(_POWER_OF_TEN.search(_plain(text)))


def _plain(text: str) -> str:
    text = re.sub("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), text)
    for signs, plain in (("[µμ]", "u"), ("[−–]", "-"), (r"\*\*", "^"), ("℃", "°C"), ("℉", "°F")):
        text = re.sub(signs, plain, text)
    text = re.sub(r"\b([NW])(?=[mc]?m\^?-\d)", r"\1 ", text)  # as in Wm-1K-1
    # The degree sign is the first that a wrong encoding spoils.
    degree = r"(?:Â?[°º˚\ufffd]|\b(?:deg(?:rees?)?|grad)\.?\s*)"
    text = re.sub(
        rf"(?i){degree}\s*([cfk])(?:elsius|entigrade|ahrenheit|elvin)?\b", r" deg\1", text
    )
    return re.sub(r"(?i)\bper\b", "/", text.replace("°", " degree"))


def _powers(text: str) -> list[tuple[str, int]] | None:
    """Pint's word and the power of each factor, or None if the text holds anything else."""
    if _WORD.sub("", text).strip(" /*·⋅•.-()[]"):
        return None
    powers = []
    for found in _WORD.finditer(text):
        word, power = found[1], int(found[2] or 1)
        if word is None:
            continue
        if "/" in text[: found.start()]:
            power = -abs(power)
        joined = _LENGTH_AND_DEGREE.fullmatch(word) if power < 0 else None
        for part in filter(None, joined.groups()) if joined else [word]:
            powers.append((part if part == "mPa" else _RESPELT.get(part.casefold(), part), power))
    return powers


def _sized(name: str, factor: float, powers: list[tuple[str, int]]) -> Unit | None:
    import pint

    registry = _registry()
    size, words = registry.Quantity(factor), []
    try:
        for word, power in powers:
            words.append(str(registry.Unit(word)))
            step: Any = registry.Quantity(1.0, word) - registry.Quantity(0.0, word)  # as for °C
            size = size * step**power
    except (pint.PintError, ValueError, AttributeError):
        return None
    dimension = next((key for key, si in _SI.items() if size.is_compatible_with(si)), "other")
    has_angle = any(re.search("radian|^degree$|turn|revolution", word) for word in words)
    if dimension == "other" or has_angle and dimension != "frequency":
        return Unit(name, "other", 1.0)
    scale, offset = float(size.to(_SI[dimension]).magnitude), 0.0
    if dimension == "temperature":
        if len(powers) > 1:
            return Unit(name, "other", 1.0)
        offset = float(registry.Quantity(0.0, powers[0][0]).to("K").magnitude)
    if factor == 1 and len(powers) == 1 and powers[0][1] == 1 and dimension != "length":
        name = {"degC": "°C", "degF": "°F"}.get(powers[0][0], powers[0][0])  # MPa, for MPA
    is_cyclic = dimension == "frequency" and any("hertz" in word for word in words)
    return Unit(
        name,
        dimension,
        2 * math.pi * scale if is_cyclic else scale,
        offset,
        is_fahrenheit=any(re.search("Fahrenheit|Rankine", word) for word in words),
        is_bare_rate=dimension == "frequency" and not (is_cyclic or has_angle),
    )


def known_unit(text: str) -> Unit:
    """A unit that is known to be well spelt."""
    unit = unit_from(text)
    assert unit is not None, text
    return unit


def unit_for(dimension: str, units: Units) -> Unit | None:
    """A case's unit of that dimension, if it has one. Frequencies are in radians per its time."""
    if dimension == "frequency":
        return known_unit(f"rad/{units['time']}") if "time" in units else None
    return known_unit(units[dimension]) if dimension in units else None


def consistent_density(units: Units) -> tuple[float, str]:
    """The factor that takes a density to the unit of its stress, length and time, and a remark."""
    given = known_unit(units["density"])
    if not units.keys() >= {"stress", "length"}:
        return 1.0, (
            f"The card's density is in {given.name}. State the stress and the length in [units], "
            "and it is converted to fit those."
        )
    stress, length, time = (known_unit(units.get(key, "s")) for key in ("stress", "length", "time"))
    factor = given.scale / (stress.scale * time.scale**2 / length.scale**2)
    fits = (
        f"The card's density is in the unit that fits {stress.name}, {length.name} and {time.name}"
    )
    if math.isclose(factor, 1):
        return factor, f"{fits}, which is {given.name}."
    return factor, f"{fits}: its value in {given.name}, times {factor:.6g}."
