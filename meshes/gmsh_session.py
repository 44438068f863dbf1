"""Borrow Gmsh without disturbing a caller who is using it too."""

import ctypes
import inspect
import os
import signal
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, MissingDependency

# The options for a mesh of tetrahedra, whatever the caller's own are.
TETRAHEDRA = {
    "General.NumThreads": 1,
    "Mesh.Algorithm": 6,
    "Mesh.Algorithm3D": 1,
    "Mesh.ElementOrder": 1,
    "Mesh.SecondOrderLinear": 0,
    "Mesh.SecondOrderIncomplete": 0,
    "Mesh.HighOrderOptimize": 0,
    "Mesh.RecombineAll": 0,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.LcIntegrationPrecision": 1e-3,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.Optimize": 1,
    "Mesh.OptimizeNetgen": 1,
    "Mesh.OptimizeThreshold": 0.45,
}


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


def generate(gmsh: ModuleType, order: int) -> None:
    """Mesh the current model's volumes."""
    if "Netgen" not in gmsh.option.getString("General.BuildInfo"):  # as in Debian's Gmsh
        gmsh.option.setNumber("Mesh.OptimizeNetgen", 0)
    gmsh.model.mesh.generate(3)
    if order > 1:
        gmsh.model.mesh.setOrder(order)


def set_periodic(
    gmsh: ModuleType, dimension: int, copies: ArrayLike, originals: ArrayLike, step: Array
) -> None:
    """Have the curves or surfaces `copies` meshed as their `originals`, moved by `step`."""
    move = np.eye(4)
    move[: len(step), 3] = step
    gmsh.model.mesh.setPeriodic(dimension, copies, originals, move.ravel().tolist())


def is_gmsh_error(error: Exception) -> bool:
    """Gmsh raises no class of its own."""
    return type(error) is Exception


@contextmanager
def lengths_in_mm(gmsh: ModuleType) -> Iterator[None]:
    """Have STEP files converted to those. OpenCASCADE remembers the last unit that was set."""
    before = gmsh.option.getString("Geometry.OCCTargetUnit")
    gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
    try:
        yield
    finally:
        gmsh.option.setString("Geometry.OCCTargetUnit", before)


@contextmanager
def silenced(descriptor: int) -> Iterator[None]:
    """Drop what compiled code writes on standard output (1) or standard error (2)."""
    saved = os.dup(descriptor)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), descriptor)
        yield
    finally:
        os.dup2(saved, descriptor)
        os.close(saved)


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
    """The module keeps only the latest callback alive, so ours would free the caller's.

    In Gmsh 4.8 one callback serves all models, so theirs is also set aside meanwhile.
    """
    theirs = {name: value for name, value in vars(gmsh).items() if name.startswith("api_callback")}
    is_shared = (gmsh.GMSH_API_VERSION_MAJOR, gmsh.GMSH_API_VERSION_MINOR) < (4, 9)
    if is_shared:
        gmsh.model.mesh.removeSizeCallback()
    try:
        yield
    finally:
        if is_shared:
            gmsh.model.mesh.removeSizeCallback()
            vars(gmsh).pop("api_callback_", None)
            if (callback := theirs.get("api_callback_")) is not None:
                gmsh.lib.gmshModelMeshSetSizeCallback(callback, None, ctypes.byref(ctypes.c_int()))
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
    with silenced(2), suppress(Exception):
        return bool(gmsh.model.list())
    return False
