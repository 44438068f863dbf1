"""Our packages' names are common words, so a user's own module may hide one of them."""

import importlib.util
import sys
from collections.abc import Iterable
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

LIBRARIES = ("moduli", "meshes", "cells", "fem", "relations")
_ROOT = Path(__file__).resolve().parents[1]


def _is_foreign(spec: ModuleSpec | None) -> bool:
    """A folder of data has no origin, and hides nothing."""
    if spec is None or spec.origin is None:
        return False
    return Path(spec.origin).resolve() != _ROOT / spec.name / "__init__.py"


def refuse_clashes(packages: Iterable[str]) -> None:
    for package in packages:
        if (spec := importlib.util.find_spec(package)) and _is_foreign(spec):
            raise ImportError(
                f"{spec.origin} hides exactcell's own package {package!r}, so give it another name."
            )


def avoid_clashes() -> None:
    """For the command, which needs no module of the user's: skip the folders that hide ours."""
    sys.path[:] = [
        folder
        for folder in sys.path
        if Path(folder).resolve() == _ROOT
        or not any(_is_foreign(PathFinder.find_spec(name, [folder])) for name in LIBRARIES)
    ]
