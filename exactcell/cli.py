"""The `exactcell` command. Every failure ends in one message, and no rank is left waiting."""

import os
import re
import sys
import textwrap
import time
import traceback
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from io import StringIO
from types import ModuleType

from exactcell import __version__
from exactcell.commands import (
    assess,
    compare,
    converge,
    doctor,
    fit,
    inspect,
    relax,
    solve,
    study,
    sweep,
    verify,
)
from exactcell.commands.plates import layup, plate
from exactcell.commands.strength import curve, failure, limit
from exactcell.output.terminal import say
from fem.runtime.launcher import speaks, team
from moduli import ExactcellError
from moduli.errors import OUT_OF_MEMORY

_STATUS = (
    "Exit status: 0 done; 1 not converged, or a check failed; 2 bad input or another error; 130 "
    "interrupted."
)
_PURPOSE = (
    "Effective properties of a composite's unit cell or RVE, with a bracket: a lower and an upper "
    "bound on the true value."
)
_WIDTH = 79


# The commands, by what a user wants to know.
_GROUPS = {
    "Is my cell read as I mean it?": (inspect,),
    "What are its stiffness, expansion and conductivity?": (solve, relax, sweep),
    "When does it yield or fail?": (curve, failure, limit),
    "How stiff is a laminate or a plate of it?": (layup, plate),
    "How wrong can the answer be?": (assess, converge, compare),
    "Which constants of the phases fit my tests?": (fit,),
    "Can I trust this solver, or another?": (doctor, verify, study),
}


def _name(module: ModuleType) -> str:
    return module.__name__.rpartition(".")[2]


def _overview() -> str:
    lines = []
    for question, modules in _GROUPS.items():
        lines += ["", question]
        for module in modules:
            head = f"  {_name(module):10}"
            lines += textwrap.wrap(
                module.__doc__ or "", _WIDTH, initial_indent=head, subsequent_indent=" " * len(head)
            )
    return "\n".join([textwrap.fill(_PURPOSE, _WIDTH), *lines])


def parser() -> ArgumentParser:
    whole = ArgumentParser(
        "exactcell",
        description=_overview(),
        epilog=textwrap.fill(_STATUS, _WIDTH),
        formatter_class=RawDescriptionHelpFormatter,
    )
    whole.add_argument("--version", action="version", version=__version__)
    commands = whole.add_subparsers(
        required=True, metavar="command", help="one of those above; each has its own --help"
    )
    for module in (module for modules in _GROUPS.values() for module in modules):
        command = commands.add_parser(_name(module), description=module.__doc__, epilog=_STATUS)
        command.set_defaults(run=module.run)
        module.describe(command)
    return whole


def _path_first(words: list[str]) -> list[str]:
    """A flag that takes several values would swallow a path after them, so that goes first."""
    several = {
        "--threshold",
        "--lattice",
        "--crop",
        "--spacing",
        "--shape",
        "--pixels",
        "--voxels",
        "--sizes",
        "--degrees",
        "--constants",
    }
    flag = ""
    for place, word in enumerate(words):
        if word.startswith("--"):
            flag = word
        elif flag == "--despeckle" or flag in several and words[place - 1] != flag:
            is_value = re.fullmatch(
                r"[-+.\deE]+|[\w,]+" if flag == "--constants" else r"[-+.\deE]+", word
            )
            if not is_value:
                return [words[0], word, *words[1:place], *words[place + 1 :]]
    return words


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    comm = None
    try:
        comm = team()
        with ExitStack() as quiet:
            if comm.rank:
                quiet.enter_context(redirect_stdout(StringIO()))
                quiet.enter_context(redirect_stderr(StringIO()))
            words = list(sys.argv[1:] if argv is None else argv)
            arguments = parser().parse_args(_path_first(words), Namespace(words=words))
        return arguments.run(arguments, comm)
    except ExactcellError as error:  # these reach every rank
        if speaks() if comm is None else not comm.rank:
            say(f"error: {error}", errors=True)
        # A launcher may kill rank 0, unheard, as soon as another rank exits.
        if comm is None:
            time.sleep(0 if speaks() else 3)
        elif comm.size > 1:
            comm.Barrier()
        return 2
    except KeyboardInterrupt:
        say("Interrupted. Finished cases are kept.", errors=True)
        return 130
    except Exception as error:
        if os.environ.get("EXACTCELL_TRACEBACK"):
            traceback.print_exc()
        where = f" on rank {comm.rank}" if comm is not None and comm.size > 1 else ""
        cause = f"{type(error).__name__}{where}: {error}. Set EXACTCELL_TRACEBACK=1 to see where."
        say(f"error: {OUT_OF_MEMORY if isinstance(error, MemoryError) else cause}", errors=True)
        if where and comm is not None:
            sys.stdout.flush()
            time.sleep(0.5)  # or the launcher may end before it has passed the message on
            comm.Abort(2)
        return 2
