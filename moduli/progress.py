"""Tell the stages of long work to whoever listens. By default nobody does."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def on_stderr(stage: str) -> None:
    print(stage, file=sys.stderr, flush=True)


@contextmanager
def listening(listener: Callable[[str], None] | None) -> Iterator[None]:
    """An outer listener stays in charge."""
    token = _listener.set(_listener.get() or listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tell(stage: str) -> None:
    if listener := _listener.get():
        listener(stage)


def roughly(size: float) -> str:
    """A number of bytes, in words."""
    return f"{size / 1e9:.1f} GB" if size >= 1e8 else f"{max(size / 1e6, 1):.0f} MB"
