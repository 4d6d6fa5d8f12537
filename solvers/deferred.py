"""Attributes that are computed when they are first read."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from setpoint.formulations.collector import collector_paused

_own = object.__getattribute__


class Deferring:
    """An object whose attributes can wait. `vars`, a copy or a pickle of it has them all."""

    _waiting: Mapping[str, Callable[[], Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    if not TYPE_CHECKING:  # or type checkers would accept any misspelt attribute

        def __getattribute__(self, name: str) -> Any:
            if name == "__dict__":
                settle(self)
            elif compute := _own(self, "_waiting").get(name):
                with collector_paused():
                    setattr(self, name, compute())
            return _own(self, name)

        def __setattr__(self, name: str, value: Any) -> None:
            object.__setattr__(self, name, value)
            if name in (waiting := self._waiting):
                defer(self, **{key: waiting[key] for key in waiting if key != name})


def defer(owner: Deferring, **attributes: Callable[[], Any]) -> None:
    """Have just these attributes computed by these functions, unless they are set first."""
    if attributes:
        owner._waiting = attributes
    else:
        _own(owner, "__dict__").pop("_waiting", None)


def settle(owner: Deferring) -> None:
    """Compute what still waits, which lets go of all that it needed."""
    for name in owner._waiting:
        getattr(owner, name)
