"""Turn the tables of a case file into calls, and misspelt keys into errors."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

from moduli import InputError
from moduli.errors import listing, suggestion

Table = Mapping[str, Any]
_FILE_KEYS = ("file", "orientations", "tensile_curve", "result")


def folded_keys(table: Any, where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values, not {table!r}.")
    folded = {key.strip().casefold(): value for key, value in table.items()}
    if len(folded) < len(table):
        raise InputError(f"{where} gives one key twice, in different letter case. Remove one.")
    return folded


def picked(table: Table, keys: Iterable[str]) -> dict[str, Any]:
    """Those of the keys that the table has, with their values."""
    return {key: table[key] for key in keys if key in table}


def flattened(
    table: Table, leaves: Iterable[str] = (), prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables. One with `leaves` is a value."""
    for key, value in table.items():
        if isinstance(value, dict) and not {inner.casefold() for inner in value} & set(leaves):
            yield from flattened(value, leaves, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def file_keys(*tables: Table) -> Iterator[tuple[Any, str]]:
    """Each table and key that may name a file: of cells and phases, and of the phases' own."""
    for table in tables:
        for key, value in table.items():
            name = key.strip().casefold()
            if name in _FILE_KEYS and isinstance(value, str):
                yield table, key
            elif name == "cell" and isinstance(value, Mapping):
                yield from file_keys(value)
            elif name == "phases" and isinstance(value, Mapping):
                yield from file_keys(*(own for own in value.values() if isinstance(own, Mapping)))


@cache
def parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    return {
        name.casefold(): parameter
        for name, parameter in inspect.signature(function).parameters.items()
    }


def check_keys(where: str, given: Iterable[str], known: Iterable[str]) -> None:
    known = list(known)
    for key in given:
        if key not in [name.casefold() for name in known]:
            raise InputError(f"Unknown key {key!r} in {where}. {suggestion(key, known)}")


def call_with(
    where: str,
    function: Callable[..., Any],
    spec: Table,
    others: Iterable[str] = (),
    /,
    **fixed: Any,
) -> Any:
    """Call with a table's keys as arguments, so that case files offer what Python does."""
    accepted = {
        key: parameter for key, parameter in parameters(function).items() if key not in fixed
    }
    check_keys(where, spec, [*(parameter.name for parameter in accepted.values()), *others])
    lacking = [p.name for key, p in accepted.items() if p.default is p.empty and key not in spec]
    if lacking:
        raise InputError(
            f"{where} lacks {listing(lacking)}. Add {'them' if lacking[1:] else 'it'}."
        )
    return function(**{accepted[key].name: value for key, value in spec.items()}, **fixed)
