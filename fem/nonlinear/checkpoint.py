"""Save a run as it goes, so that a later one with the same inputs goes on from there.

Each rank has a file for each save. `latest.json` names the last save that all ranks finished.
"""

import hashlib
import json
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from fem.backend.discretization import Discretization
from fem.nonlinear.steps import Record
from fem.runtime.parallel import anywhere, collectively, on_root
from fem.runtime.types import Comm
from moduli.errors import Array, OutputError

_FORMAT = 1
_PATIENCE = 10  # a save waits so many times as long as the last one took


def digest(arrays: Iterable[Array], text: str) -> str:
    found = hashlib.sha256(text.encode())
    for array in arrays:
        found.update(repr(np.shape(array)).encode() + np.ascontiguousarray(array).tobytes())
    return found.hexdigest()[:20]


class Checkpoint:
    """That of a run whose inputs have the `key`. Every method is collective."""

    def __init__(self, comm: Comm, folder: Path, key: str, cell: Discretization) -> None:
        self._comm, self._cell, self._due = comm, cell, 0.0
        shares = "".join(comm.allgather(digest([cell.identity], key)))
        self._folder = folder / f"curve-{digest([], shares)}"
        self._writing(lambda: self._folder.mkdir(parents=True, exist_ok=True))

    def _file(self, rows: int) -> Path:
        return self._folder / f"rows-{rows}-rank-{self._comm.rank}.npz"

    def restored(self) -> Record | None:
        """The saved run, whose state the cell then has. None if there is none that is whole."""
        rows, saved = on_root(self._comm, self._latest), None
        with suppress(OSError, ValueError, BadZipFile, EOFError), np.load(self._file(rows)) as file:
            saved = dict(file)
        if anywhere(self._comm, saved is None) or saved is None:
            return None
        for place, array in enumerate(self._cell.state):
            array[...] = saved[f"state_{place}"]
        parts = {own.name: saved[own.name] for own in fields(Record)}
        parts |= {name: list(saved[name]) for name in ("strain", "by_phase", "heat")}
        return Record(**parts)

    def _latest(self) -> int:
        with suppress(OSError, ValueError, KeyError, TypeError):
            latest = json.loads((self._folder / "latest.json").read_text())
            return int(latest["rows"]) if latest["format_version"] == _FORMAT else 0
        return 0

    def save(self, record: Record, anyway: bool) -> None:
        """Unless the last save was too recent, and it need not be done `anyway`."""
        start, rows = time.monotonic(), len(record.strain)
        if self._comm.bcast(start < self._due and not anyway):
            return
        arrays: dict[str, Any] = {f"state_{at}": own for at, own in enumerate(self._cell.state)}
        self._writing(lambda: np.savez(self._file(rows), **vars(record), **arrays))

        def publish() -> None:
            if self._comm.rank == 0:
                draft = self._folder / "latest.tmp"
                draft.write_text(json.dumps({"format_version": _FORMAT, "rows": rows}))
                draft.replace(self._folder / "latest.json")
                for file in self._folder.glob("rows-*.npz"):
                    if not file.name.startswith(f"rows-{rows}-"):
                        file.unlink()

        self._writing(publish)
        self._due = time.monotonic() + _PATIENCE * (time.monotonic() - start)

    def _writing(self, write: Callable[[], object]) -> None:
        def checked() -> None:
            try:
                write()
            except OSError as error:
                raise OutputError(
                    f"Cannot write a checkpoint in {self._folder}: {error.strerror or error}. "
                    "Choose another place, or make room."
                ) from None

        collectively(self._comm, checked)
