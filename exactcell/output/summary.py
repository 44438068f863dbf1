"""What the commands share: the flags that choose an output, and the list of what was written."""

from argparse import ArgumentParser
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from exactcell.output.card import PROGRAMS
from exactcell.output.terminal import say
from moduli import Effective, InputError
from moduli.errors import listing, one_of
from moduli.tensors import SYMBOLS, Tensors, name_of, quantities


def offer_report(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="write one .html page to send to a colleague"
    )


def offer_constants(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--constants",
        nargs="+",
        default=[],
        metavar="NAME",
        help="what to show and plot, such as E1 nu12 G23 alpha k",
    )


def offer_card(parser: ArgumentParser, what: str, forms: Sequence[str] = ()) -> None:
    parser.add_argument("--card", type=Path, metavar="FILE", help=f"write {what}")
    parser.add_argument(
        "--card-for",
        type=str.lower,
        choices=PROGRAMS,
        default="abaqus",
        help="the program that is to read the card (abaqus)",
    )
    if forms:
        parser.add_argument("--card-form", type=str.lower, choices=forms, help="the card's form")


def constant_names(words: Iterable[str]) -> list[str]:
    """The constants that a user names. "alpha", "eigenstrain" and "k" stand for diagonals."""
    known = quantities(Tensors({name: np.eye(len(rows)) for name, (_, rows) in SYMBOLS.items()}))
    names = []
    for word in (word for given in words for word in given.split(",") if word):
        name = one_of("constant", name_of(word), ("alpha", "eigenstrain", "k", *known))
        names += [name] if name in known else [f"{name}{i}{i}" for i in "123"]
    return list(dict.fromkeys(names))


def chosen_constants(
    asked: Sequence[str], usual: Sequence[str], results: Sequence[Effective]
) -> list[str]:
    """Those `asked` for, which every result must have, or else the `usual` ones that all have."""
    found = [quantities(result) for result in results]
    names = [
        name for name in dict.fromkeys(asked or usual) if all(name in values for values in found)
    ]
    if lacking := [name for name in asked if name not in names]:
        reasons = " ".join(f"No {k.replace('_', ' ')}: {v}" for k, v in results[0].missing.items())
        raise InputError(
            f"These results have no {listing(lacking)}. {reasons} The solves are saved."
        )
    return names


def print_written(paths: Iterable[Path]) -> None:
    if names := [str(path) for path in paths]:
        say(f"\nWrote {', '.join(names)}.")
