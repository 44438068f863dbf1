"""The one error hierarchy, and the checks of single values that raise into it."""

import difflib
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
FORMAT_VERSION = 1  # of stored results and reduced models
OUT_OF_MEMORY = "Memory ran out. Use a coarser or smaller cell, a lower degree, or more machines."
NO_SHEAR = (
    "Every solid phase needs a shear stiffness. For a liquid, keep its bulk modulus and give it a "
    "shear modulus of 1e-4 of that, or of the softest solid's if that is less. For a pore or a "
    "gas, use Material.void(), or void = true in a case file."
)
_ALIKE = 0.7  # the share of its letters that a misspelt word keeps


class ExactcellError(Exception):
    """Base of every error that exactcell raises on purpose. Raised on every rank."""


class InputError(ExactcellError, ValueError):
    """Bad input. The message names the cause and the fix.

    >>> issubclass(InputError, ValueError)
    True
    """


class SolverError(ExactcellError, RuntimeError):
    """The input is sound, but this machine or a library could not solve it."""


class OutputError(ExactcellError, OSError):
    """A file could not be written. What was there before is unharmed."""


class MissingDependency(ExactcellError, ImportError):
    """An optional part of the stack is not installed."""


class AccuracyWarning(UserWarning):
    """A result came back, but it is not as good as the caller may assume."""


def number(name: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    """`value` as a finite float strictly between `above` and `below`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not above < float(value) < below:
        ends = {"above": above, "below": below}
        limits = [f"{side} {end:g}" for side, end in ends.items() if math.isfinite(end)]
        raise InputError(f"{name} must be {' and '.join(limits)}, not {float(value):g}.")
    return float(value)


def whole(name: str, value: object, least: int, most: float = math.inf) -> int:
    """`value` as an integer from `least` to `most`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def numbers(name: str, value: object, *shapes: tuple[int, ...]) -> Array:
    """`value` as a read-only array of finite floats in one of `shapes` (-1: any length)."""
    try:
        if np.asarray(value).dtype.kind not in "iuf":
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers in rows of equal length.") from None
    if not any(
        len(shape) == array.ndim
        and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
        for shape in shapes
    ):
        wanted = " or ".join(str(s).replace("-1", "n") if s else "() (one number)" for s in shapes)
        raise InputError(f"{name} must have shape {wanted}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; every entry must be finite.")
    array.setflags(write=False)
    return array


def shear_modulus(name: str, value: object) -> float:
    """`value` as a positive float. A zero is told the way out."""
    if number(name, value) == 0:
        raise InputError(f"{name} is 0. {NO_SHEAR}")
    return number(name, value, above=0)


def check_format(record: Mapping[str, Any], kind: str = "results") -> None:
    """Refuse a stored record that another release wrote in another format."""
    if (found := record.get("format_version")) != FORMAT_VERSION:
        raise InputError(
            f"This release reads {kind} of format {FORMAT_VERSION}, not {found!r}. "
            "Upgrade exactcell."
        )


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that lists `known`, after the one that `word` misspells, if any."""
    names = {str(name).casefold(): str(name) for name in known}
    typed = str(word).casefold()
    meant = [name for name in names if _misspells(typed, name)]
    if not meant and len(typed) > 3:
        longer = [name for name in names if typed in _parts(name)]
        meant = longer if len(longer) == 1 else []
    near = difflib.get_close_matches(typed, meant, n=1, cutoff=0)
    offer = f"Did you mean {names[near[0]]!r}? " if near else ""
    return f"{offer}Choose from: {listing(names.values(), 30)}."


def _parts(name: str) -> list[str]:
    """Its words and its numbers."""
    return re.findall(r"[^\W\d_]+|\d+", name)


def _misspells(typed: str, name: str) -> bool:
    """Whether each part is all but the name's. Another symbol or index is another quantity:
    G_transverse is no misspelling of E_transverse, nor is nu21 of nu12."""
    given, wanted = _parts(typed), _parts(name)
    if "".join(given) == "".join(wanted):
        return True
    if len(given) != len(wanted):
        return False
    for part, own in zip(given, wanted, strict=True):
        is_word = own.isalpha() and len(own) > 1
        least = _ALIKE if is_word else 1
        if difflib.SequenceMatcher(None, part, own).ratio() < least:
            return False
    return True


def one_of(name: str, value: object, known: Iterable[str]) -> str:
    """`value` as one of the words in `known`, in any letter case."""
    words = {word.casefold(): word for word in known}
    if not isinstance(value, str) or value.strip().casefold() not in words:
        raise InputError(f"Unknown {name} {value!r}. {suggestion(value, words.values())}")
    return words[value.strip().casefold()]


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short when there are many."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


@contextmanager
def quietly() -> Iterator[None]:
    """For a command that shows a result's notes, and so need not warn of them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        yield
