"""Solve many cases on the ranks at hand, saving each as it ends, so that a killed run resumes."""

import hashlib
import json
import shutil
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from exactcell import __version__
from exactcell.cases.case import Case
from exactcell.output import files
from exactcell.output.terminal import say, step_bar
from fem.root_cell import kept_on_root
from fem.runtime import messages
from fem.runtime.parallel import collectively, on_root
from fem.runtime.resources import free_memory, has_core, sharing_memory
from fem.runtime.types import Comm
from moduli import Effective, ExactcellError, InputError, SolverError

_TOGETHER_FROM = 512**2  # pixels
_PACKAGES = ("moduli", "meshes", "cells", "fem", "exactcell")
_CASE_ERRORS = (InputError, SolverError)  # unlike a full disk, these may be one case's alone

Attempt = Effective | ExactcellError
# For each of some cases, collectively, a result that is proved as good as its solve, or None.
Shortcut = Callable[[Sequence[Case], Any], Sequence[Effective | None]]
Solve = Callable[[Case, Comm], Effective]  # collectively


@cache
def _build() -> str:
    """The version, and a hash of the source that tells working copies of one version apart."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted([*(root / package).rglob("*.py"), *(root / package).rglob("*.jinja")]):
            digest.update(path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:12]}"


def _checkpoint(folder: Path, case: Case) -> Path:
    return (
        folder / f"{hashlib.sha256((_build() + case.fingerprint).encode()).hexdigest()[:24]}.json"
    )


def _saved(path: Path) -> Effective | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return Effective.from_dict(json.loads(path.read_text())["result"])
    return None


def _pixels(case: Case) -> int:
    """The size of a finite element case on a grid, and 0 for any other."""
    counts = case.resolution if case.method == "fem" else 0
    with suppress(TypeError, ValueError):
        return int(np.prod(np.broadcast_to(counts, 3 if "voxels" in case.cell else 2)))
    return 0


def communicator(team: Comm) -> Comm | None:
    """None for the stand-in of a run without a launcher, so that MPI's own is taken."""
    return team if hasattr(team, "allgather") else None


def solve_case(case: Case, comm: Comm, **extra: Any) -> tuple[Any, Effective]:
    """The cell and its result, collectively. Warnings are left to the result's notes."""
    if case.method == "fem":
        cell = kept_on_root(comm, partial(case.build_cell, free_memory(comm)))
    else:
        cell = on_root(comm, case.judged_cell)
    return cell, case.run(cell, communicator(comm), **extra)


def with_cores(comm: Comm, work: Callable[[Comm], Any]) -> Any:
    """Run collective `work` on as many ranks as there are cores. The others sleep meanwhile."""
    if comm.size == 1:
        return work(comm)
    working = has_core(comm)
    crew, result, failure = comm.Split(working), None, None
    try:
        result = work(crew) if working else None
    except ExactcellError as error:
        failure = error
    crew.Free()

    def verdict() -> None:
        if failure is not None:
            raise failure

    collectively(comm, verdict)
    return result


def _result_of(case: Case, comm: Comm) -> Effective:
    return solve_case(case, comm)[1]


def solve_all(cases: Sequence[Case], out: Path, comm: Comm) -> list[Effective]:
    """The result of each case, on rank 0. The first case that fails stops the run."""
    attempts = _run(cases, out, comm, _result_of, ())
    return [result for result in attempts if isinstance(result, Effective)]


def attempt_all(
    cases: Sequence[Case],
    out: Path,
    comm: Comm,
    solve: Solve = _result_of,
    shortcut: Shortcut | None = None,
) -> list[Attempt]:
    """The result or the error of each case, on rank 0."""
    return _run(cases, out, comm, solve, _CASE_ERRORS, shortcut)


def _run(
    cases: Sequence[Case],
    out: Path,
    comm: Comm,
    solve: Solve,
    tolerated: tuple[type[ExactcellError], ...],
    shortcut: Shortcut | None = None,
) -> list[Attempt]:
    folder = out / "checkpoints"

    def plan() -> tuple[list[Path], dict[Path, Attempt]]:
        files.check_writable(folder)
        paths, known = [], dict[Path, Attempt]()
        for place, case in enumerate(cases):
            try:
                paths.append(_checkpoint(folder, case))
            except tolerated as error:  # its cell's file cannot be read
                paths.append(folder / f"unread-{place}")
                known[paths[-1]] = error
        saved = {path: result for path in paths if (result := _saved(path))}
        if saved:
            say(f"Reusing {len(saved)} saved cases from {folder}.", errors=True)
        return paths, known | saved

    def finish(crew: Comm) -> dict[Path, Attempt]:
        found: dict[Path, Attempt] = {}
        if shortcut is not None:
            results = zip(pending, shortcut(list(pending.values()), crew), strict=True)
            proved = {path: result for path, result in results if result is not None}
            on_root(crew, lambda: _save(pending, proved))
            found |= proved
        rest = {path: case for path, case in pending.items() if path not in found}
        return found | (_solve_pending(rest, folder, crew, solve, tolerated) if rest else {})

    paths, known = on_root(comm, plan)
    pending = {path: case for path, case in zip(paths, cases, strict=True) if path not in known}
    solved = with_cores(comm, finish) if pending else {}
    return [solved.get(path) or known[path] for path in paths] if comm.rank == 0 else []


def _save(cases: Mapping[Path, Case], results: Mapping[Path, Effective]) -> None:
    for path, result in results.items():
        files.write_all({path: files.as_json({"build": _build(), **cases[path].record(result)})})


def _solve_pending(
    pending: dict[Path, Case],
    folder: Path,
    crew: Comm,
    result_of: Solve,
    tolerated: tuple[type[ExactcellError], ...],
) -> dict[Path, Attempt]:
    """Large cases take all ranks; the rest go one to a rank."""
    large = [
        path
        for path, case in pending.items()
        if _pixels(case) >= _TOGETHER_FROM or len(pending) == 1
    ]
    # Whichever rank first makes a case's folder here takes that case.
    claims = on_root(crew, lambda: folder / f".claims-{uuid.uuid4().hex}")
    alone = crew.Split(crew.rank) if crew.size > 1 else crew
    solved: dict[Path, Attempt] = {}

    def solve(path: Path, comm: Comm) -> None:
        try:
            result = result_of(pending[path], comm)
        except tolerated as error:
            solved[path] = error.with_traceback(None)  # whose frames would keep the case's arrays
            return
        on_root(comm, lambda: _save(pending, {path: result}))
        solved[path] = result
        show()

    def take_turns() -> None:
        try:
            # Pixel grids are quick, so they go last and even out the ranks.
            for path in sorted(
                pending.keys() - large, key=lambda p: (pending[p].resolution is not None, p)
            ):
                if (claims / "stop").exists():
                    break
                if crew.size == 1 or _claim(claims / path.stem):
                    solve(path, alone)
        except Exception:
            _claim(claims / "stop")
            raise

    try:
        with _progress(crew.rank == 0, list(pending)) as show:
            with sharing_memory(crew, len(pending) - len(large)):
                collectively(crew, take_turns)
            for path in sorted(large, key=lambda p: _pixels(pending[p])):
                solve(path, crew)
    finally:
        if alone is not crew:
            alone.Free()
        if crew.rank == 0:
            for spent in folder.glob(".claims-*"):  # those of killed runs too
                shutil.rmtree(spent, ignore_errors=True)
    parts = messages.allgather(crew, solved)
    return {path: result for part in parts for path, result in part.items()}


def _claim(path: Path) -> bool:
    try:
        path.mkdir(parents=True)
    except FileExistsError:
        return False
    except OSError:  # with no room for claims, solving twice is better than not at all
        pass
    return True


@contextmanager
def _progress(shown: bool, paths: list[Path]) -> Iterator[Callable[[], None]]:
    """A bar that counts the checkpoints of all ranks."""
    due = 0.0
    with step_bar(shown) as bar:

        def show() -> None:
            nonlocal due
            if not shown or (start := time.monotonic()) < due:
                return
            bar("Solving", sum(path.exists() for path in paths), len(paths))
            due = start + 20 * (time.monotonic() - start)  # counting a long sweep takes a while

        yield show
        due = 0.0
        show()
