"""The one error hierarchy, and the checks of single values that raise into it."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
OUT_OF_MEMORY = "Memory ran out. Use a coarser or smaller cell, a lower degree, or more machines."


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
        limits = [f"above {above:g}"] * (above > -math.inf)
        limits += [f"below {below:g}"] * (below < math.inf)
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


def suggestion(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest of `known` and lists them."""
    names = {str(name).casefold(): str(name) for name in known}
    near = difflib.get_close_matches(str(word).casefold(), names, n=1, cutoff=0.5)
    offer = f"Did you mean {names[near[0]]!r}? " if near else ""
    return f"{offer}Choose from: {listing(names.values(), 30)}."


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
