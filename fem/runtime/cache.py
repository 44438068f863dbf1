"""The folder of compiled forms and kernels, which several jobs may share."""

import atexit
import fcntl
import os
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from moduli.errors import MissingDependency


@cache
def folder() -> Path:
    """`exactcell` in the user's cache folder, or a temporary one if that cannot be written."""
    with suppress(OSError, RuntimeError):
        path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "exactcell")
        path.mkdir(parents=True, exist_ok=True)
        if os.access(path, os.W_OK):
            return path
    path = Path(tempfile.mkdtemp(prefix="exactcell-"))
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


@contextmanager
def compiling() -> Iterator[Path]:
    """The folder, locked against other processes. The lock ends with its holder."""
    with open(folder() / "lock", "a") as lock:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
            # FFCx would wait in vain for the compilation that a killed job began.
            for source in folder().glob("libffcx*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
        yield folder()


def compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or "cc")


def no_compiler(complaint: str) -> MissingDependency:
    return MissingDependency(
        "The solver needs a working C compiler and Python's headers: install gcc and python3-dev, "
        f"load a compiler module, or set CC. ({' '.join(complaint.split())[-300:]})"
    )
