"""Turn the tables of a case file into calls, and misspelt keys into errors."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

from moduli import InputError
from moduli.errors import listing, suggestion

Table = Mapping[str, Any]


def folded_keys(table: Any, where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values, not {table!r}.")
    folded = {key.strip().casefold(): value for key, value in table.items()}
    if len(folded) < len(table):
        raise InputError(f"{where} gives one key twice, in different letter case. Remove one.")
    return folded


def flattened(
    table: Table, leaves: Iterable[str] = (), prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables. One with `leaves` is a value."""
    for key, value in table.items():
        if isinstance(value, dict) and not {inner.casefold() for inner in value} & set(leaves):
            yield from flattened(value, leaves, f"{prefix}{key}.")
        else:
            yield prefix + key, value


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
