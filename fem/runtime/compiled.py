"""Fill in templates of C, compile them for this processor, and call them."""

import ctypes
import subprocess
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from fem.runtime.cache import built, compiler, no_compiler, tuning
from moduli.errors import Array


@cache
def template(path: Path) -> jinja2.Template:
    settings = jinja2.Environment(
        trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    settings.globals |= {"enumerate": enumerate}
    return settings.from_string(path.read_text())


@cache
def library(source: str) -> Any:
    folder = built(source, lambda draft: _compile(source, draft / "kernel.so"))
    return ctypes.CDLL(str(folder / "kernel.so"))


def call(function: Any, *arguments: int | float | Array | None) -> int:
    """Call with numbers and contiguous arrays. Other threads run meanwhile."""

    def converted(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return ctypes.c_void_p(value.ctypes.data)
        return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_long(value or 0)

    return function(*map(converted, arguments))


class Record:
    """A C struct of whole numbers and pointers. It keeps the arrays alive, in contiguous form."""

    def __init__(self, *members: int | Array | None) -> None:
        self._members = [
            np.ascontiguousarray(member) if isinstance(member, np.ndarray) else member or 0
            for member in members
        ]
        self.words = np.array(
            [own.ctypes.data if isinstance(own, np.ndarray) else own for own in self._members],
            dtype=np.uintp,
        )


def _compile(source: str, target: Path) -> None:
    flags = [*tuning(), "-fopenmp-simd", "-fno-math-errno", "-shared", "-fPIC", "-o", str(target)]
    try:
        done = subprocess.run(
            [*compiler(), *flags, "-xc", "-", "-lm"], input=source, capture_output=True, text=True
        )
    except OSError as error:
        raise no_compiler(str(error)) from None
    if done.returncode:
        raise no_compiler(done.stderr)
