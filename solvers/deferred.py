"""Attributes that are computed when they are first read."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from setpoint.formulations.collector import collector_paused


class Deferring:
    """An object whose attributes can wait. `vars`, a copy or a pickle of it has them all."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    if not TYPE_CHECKING:  # or type checkers would accept any misspelt attribute

        def __getattribute__(self, name: str) -> Any:
            if name == "__dict__":
                settle(self)
            elif compute := waiting(self).get(name):
                if name not in _stored(self):
                    with collector_paused():  # between threads, the first value stands
                        _stored(self).setdefault(name, compute())
                waiting(self).pop(name, None)
            return object.__getattribute__(self, name)


def defer(owner: Deferring, **attributes: Callable[[], Any]) -> None:
    """Have these attributes computed by these functions, unless they are set first."""
    _stored(owner)["_waiting"] = attributes
    for name in attributes:
        delattr(owner, name)


def waiting(owner: Deferring) -> dict[str, Callable[[], Any]]:
    """The attributes that have not been read yet."""
    return _stored(owner).get("_waiting", {})


def settle(owner: Deferring) -> None:
    """Compute what still waits, which lets go of all that it needed."""
    for name in list(waiting(owner)):
        getattr(owner, name)
    _stored(owner).pop("_waiting", None)


def _stored(owner: Deferring) -> dict[str, Any]:
    return object.__getattribute__(owner, "__dict__")
