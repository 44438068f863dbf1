"""Compile and load the stencil kernel."""

import ctypes
import hashlib
import os
import platform
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from fem.runtime.cache import compiler, compiling, no_compiler
from moduli.errors import Array

_SOURCE = Path(__file__).with_name("stencil.c")


@cache
def kernel(components: int) -> Any:
    """The library for fields of that many components, built for this very processor."""
    key = hashlib.sha256(_SOURCE.read_bytes() + _processor().encode()).hexdigest()[:16]
    with compiling() as folder:
        library = folder / f"stencil-{components}-{key}.so"
        if not library.exists():
            draft = library.with_suffix(f".{os.getpid()}.tmp")
            _compile([f"-DM={components}", str(_SOURCE), "-o", str(draft)])
            draft.replace(library)
    return ctypes.CDLL(str(library))


def call(function: Any, *arguments: int | Array) -> int:
    """Call with integers and contiguous arrays."""
    return function(
        *(
            ctypes.c_long(a) if isinstance(a, int) else ctypes.c_void_p(a.ctypes.data)
            for a in arguments
        )
    )


def _compile(arguments: list[str]) -> None:
    command = [*compiler(), "-O3", "-fopenmp-simd", "-shared", "-fPIC"]
    for tuning in (["-march=native"], []):
        try:
            done = subprocess.run(command + tuning + arguments, capture_output=True, text=True)
        except OSError as error:
            complaint = str(error)
        else:
            if not done.returncode:
                return
            complaint = done.stderr.strip()[-300:]
    raise no_compiler(complaint)


def _processor() -> str:
    """Machines of a cluster share the cache, but not always their instructions."""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.machine() + platform.node()
