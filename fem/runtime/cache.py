"""The folder of compiled forms and kernels, which several jobs may share."""

import atexit
import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from moduli.errors import MissingDependency


@cache
def folder() -> Path:
    """This processor's folder under `exactcell` in the user's cache, or else a temporary one."""
    processor = hashlib.sha256(_processor().encode()).hexdigest()[:12]
    with suppress(OSError, RuntimeError):
        path = Path(
            os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "exactcell", processor
        )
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


@cache
def _processor() -> str:
    """Machines of a cluster share the cache, but not always their instructions."""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.machine() + platform.node()


@cache
def tuning() -> list[str]:
    """Flags for this very processor, if the compiler takes them."""
    native = ["-O3", "-march=native"]
    with suppress(OSError):
        trial = subprocess.run([*compiler(), *native, "-E", "-xc", os.devnull], capture_output=True)
        return native[:1] if trial.returncode else native
    return native[:1]
