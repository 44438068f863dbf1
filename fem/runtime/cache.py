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
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from moduli.errors import MissingDependency

# A job on another machine may still be loading from its draft, so only old ones are removed.
_ABANDONED_AFTER = 7 * 24 * 3600  # seconds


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


def built(recipe: str, build: Callable[[Path], object]) -> Path:
    """The folder that `build` fills with a library, once for each `recipe`.

    A process builds in a draft of its own, and publishes it by one rename. So nobody sees half an
    entry, whether or not locks work and jobs are killed.
    """
    entry = folder() / hashlib.sha256(recipe.encode()).hexdigest()[:24]
    if _has_library(entry):
        return entry
    with _taking_turns():
        if _has_library(entry):
            return entry
        _remove_abandoned_drafts()
        draft = folder() / f"draft-{uuid.uuid4().hex}"
        draft.mkdir()
        atexit.register(shutil.rmtree, draft, ignore_errors=True)
        build(draft)
        with suppress(OSError):
            _remove_if_purged(entry)
            return draft.rename(entry)
        return draft  # another machine came first, and its files may not show here yet


def _remove_if_purged(entry: Path) -> None:
    """A purge of scratch space can take the library, and leave files that block the rename."""
    # One listing decides, so that an entry that is published meanwhile is not taken for purged.
    with suppress(FileNotFoundError):
        files = list(entry.iterdir())
        if files and not any(file.suffix == ".so" for file in files):
            remains = entry.rename(folder() / f"draft-{uuid.uuid4().hex}")
            shutil.rmtree(remains, ignore_errors=True)


def _remove_abandoned_drafts() -> None:
    """Remove the drafts of jobs that were killed before they could clear up."""
    for draft in folder().glob("draft-*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(draft, ignore_errors=True)


def _has_library(entry: Path) -> bool:
    return any(entry.glob("*.so"))


@contextmanager
def _taking_turns() -> Iterator[None]:
    """A lock that only saves work: on a cluster it may bind one machine alone, or be refused."""
    with open(folder() / "lock", "a") as lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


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


@cache
def vector_bytes() -> int:
    """The width of the vectors that kernels work in: 64 with AVX-512, and otherwise 32."""
    return 64 if "avx512f" in _processor().split() and len(tuning()) > 1 else 32
