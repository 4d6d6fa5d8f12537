"""The one exception that bad input raises, and the one warning that doubtful input gives."""

import difflib
import warnings
from collections.abc import Iterable
from typing import Any

_WARNED: dict[Any, Any] = {}  # lets Python show each message once


class InputError(ValueError):
    """A case, file, model or option cannot be used. The message says where, why, and what works."""


class InputWarning(UserWarning):
    """Input was used, but may not mean what was assumed. The message says how to settle it."""


def warn(message: str) -> None:
    """Give an `InputWarning`. It names no line of code, since the cause is in the input."""
    warnings.warn_explicit(message, InputWarning, "setpoint", 0, registry=_WARNED)


def report(faults: dict[int, str] | None, row: int, message: str) -> None:
    """Note a row's first fault for later, or raise it if there is nowhere to note it."""
    if faults is None:
        raise InputError(message)
    faults.setdefault(int(row), message)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` names, and lists them if they are few."""
    names = list(known)
    by_lower = {name.lower(): name for name in names}
    close = difflib.get_close_matches(word.strip().lower(), by_lower, n=1)
    guess = f"Did you mean {by_lower[close[0]]!r}? " if close else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return f"{guess}Allowed: {listed or 'none'}."
