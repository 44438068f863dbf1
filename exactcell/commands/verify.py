"""Judge any homogenization code by exact relations."""

import importlib.util
import sys
import warnings
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from types import ModuleType
from typing import Any

from exactcell.judging import exchange, sheet
from exactcell.output import files
from exactcell.output.terminal import say, show
from fem.runtime.parallel import on_root
from fem.runtime.types import Comm
from moduli import AccuracyWarning, InputError
from relations.judge import scoring, suite


def describe(parser: ArgumentParser) -> None:
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("solver", nargs="?", help="module:function, or path/to/file.py:function")
    task.add_argument(
        "--export", type=Path, metavar="DIR", help="write the cases and a blank answer sheet"
    )
    task.add_argument("--results", type=Path, metavar="FILE", help="score a filled answer sheet")
    parser.add_argument(
        "--resolutions",
        type=int,
        nargs="+",
        metavar="N",
        help="pixels along a side",
    )
    parser.add_argument(
        "--dimensions", type=int, choices=(2, 3), default=2, help="3 judges a code for 3D cells"
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the scoreboard")


def run(arguments: Namespace, comm: Comm) -> int:
    dimensions = arguments.dimensions
    usual = suite.RESOLUTIONS if dimensions == 2 else suite.RESOLUTIONS_IN_3D
    resolutions = suite.checked_resolutions(arguments.resolutions or usual)
    if arguments.export:
        count = on_root(comm, lambda: exchange.export(arguments.export, resolutions, dimensions))
        on_root(
            comm, lambda: say(f"Wrote {count} runs to {arguments.export}. Start at its README.txt.")
        )
        return 0
    if arguments.results:
        board = on_root(comm, lambda: scoring.score_answers(*sheet.read_sheet(arguments.results)))
    else:
        with warnings.catch_warnings():  # every rank calls the solver, which may be collective
            warnings.simplefilter("ignore", AccuracyWarning)
            board = scoring.score(_imported(arguments.solver), resolutions, dimensions=dimensions)

    def report() -> int:
        show(board.sections())
        if arguments.json:
            files.write_all(
                {arguments.json: files.as_json(asdict(board) | {"passed": board.passed})}
            )
        return 0 if board.passed else 1

    return on_root(comm, report)


def _imported(name: str) -> Any:
    module, _, function = name.rpartition(":")
    if not module or not function:
        raise InputError(f"Name the solver as module:function, not {name!r}.")
    path = Path(module if module.endswith(".py") else f"{module}.py")
    sys.path.insert(0, str(path.parent.resolve()))  # for the modules that it imports
    try:
        by_path = module.endswith(".py") or path.is_file()
        return getattr(_from_file(path) if by_path else importlib.import_module(module), function)
    except Exception as error:  # the user's module may fail in any way
        raise InputError(
            f"Cannot load {name} ({type(error).__name__}: {error}). Check the names, and run from "
            "the module's folder."
        ) from None


def _from_file(path: Path) -> ModuleType:
    """That very file, even where a module of its name is loaded already."""
    name = f"_judged_{path.stem}" if path.stem in sys.modules else path.stem
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
