"""Write files so that a failure, or a kill, never damages what was there."""

import csv
import io
import json
import os
import platform
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from exactcell import __version__
from moduli.errors import OutputError
from moduli.units import Units, units_text
from moduli.voigt import CONVENTION

FORMAT_VERSION = 1
_LIBRARIES = (
    "numpy",
    "scipy",
    "mpi4py",
    "petsc4py",
    "fenics-dolfinx",
    "dolfinx-solver-real",
    "gmsh",
)


def _failure(path: Path, error: OSError) -> OutputError:
    return OutputError(
        f"Cannot write {path}: {error.strerror or error}. Choose another place, or make room; "
        "earlier results are unharmed."
    )


def check_writable(folder: Path) -> None:
    """Make the folder and try it, before any time is spent on solving."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"?")
            probe.flush()
    except OSError as error:
        raise _failure(folder, error) from None


def write_all(contents: Mapping[Path, str | bytes | Iterator[bytes]]) -> None:
    """Write every file beside its place first, and move them in only when all are whole."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            data = content.encode() if isinstance(content, str) else content
            pieces = [data] if isinstance(data, bytes) else data
            if path.exists() and not path.is_file():  # a device or a pipe cannot be replaced
                with open(path, "wb") as stream:
                    stream.writelines(pieces)
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            path = path.resolve()
            drafts[path] = path.with_name(f".{path.name}.{platform.node()}.{os.getpid()}.tmp")
            with open(drafts[path], "wb") as draft:
                draft.writelines(pieces)
                draft.flush()
                os.fsync(draft.fileno())
        for path, finished in drafts.items():
            finished.replace(path)
    except OSError as error:
        raise _failure(path, error) from None
    finally:
        for leftover in drafts.values():
            with suppress(OSError):
                leftover.unlink()


@cache
def versions() -> dict[str, str]:
    found = {"exactcell": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def as_json(content: Mapping[str, Any]) -> str:
    """A record with the format's version, the conventions and the software that made it."""
    head = {"format_version": FORMAT_VERSION, "convention": CONVENTION, "versions": versions()}
    # JSON has no infinity, which an open-ended bracket holds.
    plain = json.loads(
        json.dumps(head | dict(content), default=_plain), parse_constant=lambda _: None
    )
    return json.dumps(plain, indent=1, ensure_ascii=False) + "\n"


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def as_csv(
    header: Sequence[str], rows: Iterable[Sequence[object]], units: Units | None = None
) -> str:
    """A table that ends with any units and the format's version. Text never reads as a formula."""
    last: dict[str, object] = {"units": units_text(units)} if units else {}
    last["format_version"] = FORMAT_VERSION
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow([*map(_inert, header), *last])
    writer.writerows([*map(_inert, row), *last.values()] for row in rows)
    return out.getvalue()


def _inert(value: object) -> object:
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
