"""Borrow Gmsh without disturbing a caller who is using it too."""

import inspect
import os
import signal
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from types import ModuleType

from moduli.errors import MissingDependency


@contextmanager
def scratch_model(options: Mapping[str, float]) -> Iterator[ModuleType]:
    """The gmsh module, silent, with an empty current model and `options` in force."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise MissingDependency(
            f"This needs Gmsh, which did not load ({error}). Install it with `pip install gmsh` "
            "and `apt install libglu1-mesa libxcursor1 libxft2 libxinerama1`, "
            "or with `apt install python3-gmsh`."
        ) from None

    options = {"General.Terminal": 0, "General.Verbosity": 1, "General.AbortOnError": 2, **options}
    with _initialized(gmsh), _keeping_size_callback(gmsh):
        previous = gmsh.model.getCurrent()
        corners = _corners(gmsh)
        saved = {name: gmsh.option.getNumber(name) for name in options}
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        _add_model(gmsh)
        try:
            yield gmsh
        finally:
            gmsh.model.remove()
            _restore_extent(gmsh, corners)
            # Models may share a name, and removing ours often restores the right one by itself.
            if gmsh.model.getCurrent() != previous:
                gmsh.model.setCurrent(previous)
            for name, value in reversed(saved.items()):
                gmsh.option.setNumber(name, value)


def _add_model(gmsh: ModuleType) -> None:
    gmsh.model.add(f"exactcell-{uuid.uuid4().hex}")


def _corners(gmsh: ModuleType) -> list[list[float]]:
    """The lowest and highest of the current model's bounding box, or none if it is empty."""
    low, high = (
        [gmsh.option.getNumber(f"General.{end}{axis}") for axis in "XYZ"] for end in ("Min", "Max")
    )
    return [low, high] if low < high else []


def _restore_extent(gmsh: ModuleType, corners: list[list[float]]) -> None:
    """Gmsh's default sizes and tolerances follow whichever model was last synchronized.

    The caller's own may hold changes that are not meant to show yet, so a stand-in takes its place.
    """
    if not corners:
        return
    _add_model(gmsh)
    for corner in corners:
        gmsh.model.geo.addPoint(*corner)
    gmsh.model.geo.synchronize()
    gmsh.model.remove()


@contextmanager
def _keeping_size_callback(gmsh: ModuleType) -> Iterator[None]:
    """The module keeps only the latest callback alive, so ours would free the caller's."""
    theirs = {name: value for name, value in vars(gmsh).items() if name.startswith("api_callback")}
    try:
        yield
    finally:
        vars(gmsh).update(theirs)


@contextmanager
def _initialized(gmsh: ModuleType) -> Iterator[None]:
    if _is_running(gmsh):
        yield
        return
    keeps_signals = "interruptible" in inspect.signature(gmsh.initialize).parameters
    search_paths = {name: os.environ.get(name) for name in ("PATH", "PYTHONPATH")}
    on_closed_pipe = signal.getsignal(signal.SIGPIPE)
    gmsh.initialize(
        [], readConfigFiles=False, **({"interruptible": False} if keeps_signals else {})
    )
    try:
        yield
    finally:
        gmsh.finalize()
        # Gmsh's own PETSc leaves a closed pipe to kill the process, before its files are written.
        with suppress(ValueError, TypeError):  # off the main thread, or not Python's handler
            signal.signal(signal.SIGPIPE, on_closed_pipe)
        # Gmsh appends to these on every start, behind Python's back.
        for name, value in search_paths.items():
            os.unsetenv(name) if value is None else os.putenv(name, value)


def _is_running(gmsh: ModuleType) -> bool:
    if hasattr(gmsh, "isInitialized"):
        return bool(gmsh.isInitialized())
    # Gmsh 4.8 cannot be asked: any call fails, and complains on standard error.
    stderr = os.dup(2)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        return bool(gmsh.model.list())
    except Exception:
        return False
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)
