"""Stating a switched system in CasADi."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from setpoint.data.errors import InputError

Expression = Any  # a scalar casadi.SX or a number
Bounded = tuple[float | None, Expression, float | None]
Mode = int | str  # a number from 1, or a name


@dataclass(frozen=True)
class Signal:
    """A given function of time: linear between its samples, or held until the next one."""

    symbol: ca.SX
    times: np.ndarray
    values: np.ndarray
    hold: bool


@dataclass(slots=True, eq=False, repr=False)
class SwitchedSystem:
    """An ODE that runs in one mode at a time. A solver picks the modes and how long each lasts.

    Every attribute can be edited between solves. Expressions may use the states, the inputs, the
    controls and `time`; a duration cost uses `duration` and the controls.

    Args:
        modes: The modes' names, or how many there are. They are numbered from 1.
        horizon: The final time, or (earliest, latest) to leave it free.
        switches: The most changes of mode that a plan may make.
        min_dwell: The shortest stay in a mode, the first and last included: one number, or one for
            each mode.
        max_dwell: The longest stay, in the same form.
        transitions: The allowed (from, to) pairs. By default, all.
        initial_mode: The mode in which a plan must begin.
        time_unit: The unit of time, for labels.

    Attributes:
        rate: The time derivative of each state, by the state's name.
        initial: The value of each state at time 0.
        running_cost: Named costs that are integrated over time.
        terminal_cost: Named costs at the final time.
        duration_cost: Named costs of each stay in a mode.
        path: Named constraints `(lower, expression, upper)` that hold at all times.
        terminal: Named constraints of the same form that hold at the final time.

    Examples:
        >>> tank = SwitchedSystem(modes=["drain", "fill"], horizon=10, switches=3)
        >>> level = tank.state("level", initial=1, bounds=(0, 3), final=2)
        >>> tank.rate["level"] = tank.control("inflow", [0, 1]) - 0.2 * level
        >>> tank.running_cost["deviation"] = (level - 2) ** 2
    """

    modes: int | Sequence[str]
    horizon: float | tuple[float, float]
    switches: int
    min_dwell: float | Sequence[float] = 0.0
    max_dwell: float | Sequence[float] = np.inf
    transitions: Sequence[tuple[Mode, Mode]] | None = None
    initial_mode: Mode | None = None
    time_unit: str = ""

    rate: dict[str, Expression] = field(default_factory=dict, init=False)
    running_cost: dict[str, Expression] = field(default_factory=dict, init=False)
    terminal_cost: dict[str, Expression] = field(default_factory=dict, init=False)
    duration_cost: dict[str, Expression] = field(default_factory=dict, init=False)
    path: dict[str, Bounded] = field(default_factory=dict, init=False)
    terminal: dict[str, Bounded] = field(default_factory=dict, init=False)
    initial: dict[str, float] = field(default_factory=dict, init=False)

    states: dict[str, ca.SX] = field(default_factory=dict, init=False)
    controls: dict[str, ca.SX] = field(default_factory=dict, init=False)
    inputs: dict[str, Signal] = field(default_factory=dict, init=False)
    time: ca.SX = field(default_factory=lambda: ca.SX.sym("time"), init=False)
    duration: ca.SX = field(default_factory=lambda: ca.SX.sym("duration"), init=False)
    mode: ca.SX = field(default_factory=lambda: ca.SX.sym("mode"), init=False)

    def __repr__(self) -> str:
        return (
            f"SwitchedSystem(states={list(self.states)}, modes={self.modes}, "
            f"horizon={self.horizon}, switches={self.switches})"
        )

    def _repr_markdown_(self) -> str | None:
        from setpoint.formulations.switched.mathematics import to_markdown  # it imports this

        try:
            return to_markdown(self)
        except InputError:  # still being written
            return None

    def __getstate__(self) -> bytes:
        with ca.global_pickle_context():  # keeps the symbols that expressions share
            return pickle.dumps({f.name: getattr(self, f.name) for f in fields(self)})

    def __setstate__(self, state: bytes) -> None:
        with ca.global_unpickle_context():
            for name, value in pickle.loads(state).items():
                setattr(self, name, value)

    @property
    def mode_names(self) -> list[str]:
        """The modes' names; their numbers, if they have none."""
        if isinstance(self.modes, int | np.integer):
            names = [str(number + 1) for number in range(self.modes)]
        else:
            names = [str(name) for name in self.modes] if np.ndim(self.modes) == 1 else []
        if not names or len(set(names)) < len(names):
            raise InputError(f"modes must be a count or different names, not {self.modes!r}.")
        return names

    def state(
        self,
        name: str,
        *,
        initial: float,
        bounds: tuple[float | None, float | None] | None = None,
        final: float | tuple[float | None, float | None] | None = None,
    ) -> ca.SX:
        """Add a state, and return its symbol. Then set its derivative in `rate[name]`.

        Args:
            name: The state's name.
            initial: Its value at time 0.
            bounds: Its limits at all times, which go into `path`.
            final: Its value or its limits at the final time, which go into `terminal`.
        """
        self._require_new(name)
        symbol = self.states[name] = ca.SX.sym(name)
        self.initial[name] = initial
        if bounds is not None:
            self.path[name] = (bounds[0], symbol, bounds[1])
        if final is not None:
            lower, upper = final if isinstance(final, tuple | list) else (final, final)
            self.terminal[name] = (lower, symbol, upper)
        return symbol

    def by_mode(self, values: Sequence[Expression]) -> ca.SX:
        """An expression that equals `values[0]` in mode 1, `values[1]` in mode 2, and so on."""
        if len(values) != len(self.mode_names):
            raise InputError(
                f"There are {len(self.mode_names)} modes, but {len(values)} values were given."
            )
        return sum(ca.if_else(self.mode == k + 1, value, 0) for k, value in enumerate(values))

    def control(self, name: str, values: Sequence[float]) -> ca.SX:
        """Add a discrete-valued control: `by_mode(values)`, shown in tables and charts."""
        self._require_new(name)
        self.controls[name] = self.by_mode(_finite(values, f"Control {name!r}").tolist())
        return self.controls[name]

    def input(self, name: str, times: ArrayLike, values: ArrayLike, *, hold: bool = False) -> ca.SX:
        """Add a given function of time, linear between samples or, with `hold`, a staircase.

        Calling it again with the same name replaces the samples.
        """
        if name not in self.inputs:
            self._require_new(name)
        place = f"Input {name!r}"
        times, values = _finite(times, f"{place}, times"), _finite(values, place)
        if len(times) != len(values):
            raise InputError(f"{place} has {len(times)} times but {len(values)} values.")
        if np.any(np.diff(times) <= 0):
            raise InputError(f"{place}: the times must increase.")
        symbol = self.inputs[name].symbol if name in self.inputs else ca.SX.sym(name)
        self.inputs[name] = Signal(symbol, times, values, hold)
        return symbol

    def _require_new(self, name: str) -> None:
        columns = ("mode", "mode_name", "duration", "start", "time")
        if name in (*self.states, *self.controls, *self.inputs, *columns):
            raise InputError(f"The name {name!r} is taken. Choose another.")


def _finite(values: ArrayLike, place: str) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{place} must be a list of numbers, not {values!r:.60}.")
    for position in np.flatnonzero(~np.isfinite(array)):
        raise InputError(f"{place}: value {position + 1} is {array[position]}, not a number.")
    return array
