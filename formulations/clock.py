"""The time limit and Ctrl-C, for analyses of a model that know nothing of the solve they serve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_over: ContextVar[Callable[[], object]] = ContextVar("is_over", default=lambda: False)


class OutOfTime(BaseException):
    """Unwinds an analysis. Like Ctrl-C, it passes any handler of ordinary errors."""


@contextmanager
def give_up_when(condition: Callable[[], object]) -> Iterator[None]:
    """Within the block, time is up once `condition()` is true."""
    token = _is_over.set(condition)
    try:
        yield
    finally:
        _is_over.reset(token)


def deadline() -> Callable[[], object]:
    """The present condition, to hand to another thread."""
    return _is_over.get()


def look() -> None:
    """Raise `OutOfTime` if time is up. Call it in every loop that grows with the model."""
    if _is_over.get()():
        raise OutOfTime
