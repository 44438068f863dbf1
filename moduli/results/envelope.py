"""What the results on strength share: a mean stress, and a plane of stress to draw in."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from moduli.display import Axes
from moduli.errors import Array, InputError, numbers, one_of
from moduli.units import Units, with_unit
from moduli.voigt import COMPONENTS, IN_PLANE


def mean_stress(given: Any) -> Array:
    """Six entries from six, or from three in the plane. By default it is s11 = 1."""
    stress = np.eye(6)[0] if given is None else numbers("stress", given, (3,), (6,))
    if not stress.any():
        raise InputError("The stress is zero, so no factor on it fails. Give its direction.")
    return stress if len(stress) == 6 else stress @ np.eye(6)[list(IN_PLANE)]


def stress_text(stress: Array) -> str:
    return ", ".join(f"s{name} = {x:.6g}" for name, x in zip(COMPONENTS, stress, strict=True) if x)


def stress_plane(given: Any) -> tuple[str, str]:
    """Two components such as ("11", "22"), which may be written "s11"."""
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError('A plane of stress is two components, such as ["s11", "s22"].')
    first, second = (one_of("stress", str(own).lstrip("sS"), COMPONENTS) for own in given)
    if first == second:
        raise InputError(f"A plane of stress needs two different components, not s{first} twice.")
    return first, second


def axes_of(plane: Sequence[str]) -> Array:
    """The plane's two unit stresses, as [2, 6]."""
    return np.eye(6)[[COMPONENTS.index(name) for name in plane]]


def name_axes(ax: Axes, plane: Sequence[str], units: Units) -> Axes:
    first, second = (with_unit(f"s{name}", units, "stress") for name in plane)
    ax.set(xlabel=first, ylabel=second)
    ax.axhline(0, color="0.6", linewidth=0.5)
    ax.axvline(0, color="0.6", linewidth=0.5)
    ax.locator_params(nbins=6)
    ax.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncol=2, frameon=False)
    return ax
