"""A switched system's expressions, checked and frozen as CasADi functions."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import casadi as ca
import numpy as np

from setpoint.data.errors import InputError, suggest
from setpoint.formulations.switched.system import Bounded, Expression, Signal, SwitchedSystem


@dataclass(frozen=True, eq=False)
class Block:
    """Named expressions as one function of (states, inputs, time, mode), with their bounds.

    A duration cost takes the arc's duration in place of the time.
    """

    names: list[str]
    function: ca.Function
    lower: np.ndarray
    upper: np.ndarray

    def __call__(self, *arguments: Expression) -> Expression:
        return self.function(*arguments)

    def excess(self, values: np.ndarray) -> np.ndarray:
        """How far each value (last axis) lies outside its bounds; negative inside."""
        return np.maximum(self.lower - values, values - self.upper)


@dataclass(frozen=True, eq=False)
class Inputs:
    """All inputs on common pieces of time. On a piece, each is intercept + slope * time."""

    names: list[str]
    knots: np.ndarray  # where one piece ends and the next begins
    lines: np.ndarray  # a row for each piece: the intercepts, then the slopes

    @classmethod
    def of(cls, signals: Mapping[str, Signal], horizon: float) -> "Inputs":
        """Merge the inputs' samples between 0 and `horizon`."""
        times = np.unique(np.concatenate([[0, horizon], *(s.times for s in signals.values())]))
        times = times[(times >= 0) & (times <= horizon)]
        lines = np.zeros((len(times) - 1, 2, len(signals)))
        for k, (name, signal) in enumerate(signals.items()):
            first, last = signal.times[[0, -1]]
            if first > 0 or (last < horizon * (1 - 1e-12) and not signal.hold):
                raise InputError(
                    f"Input {name!r} runs from {first:g} to {last:g}, "
                    f"but must cover the horizon, 0 to {horizon:g}."
                )
            if signal.hold:
                latest = np.searchsorted(signal.times, times[:-1], side="right") - 1
                lines[:, 0, k] = signal.values[latest]
            else:
                values = np.interp(times, signal.times, signal.values)
                lines[:, 1, k] = np.diff(values) / np.diff(times)
                lines[:, 0, k] = values[:-1] - lines[:, 1, k] * times[:-1]
        return cls(list(signals), times[1:-1], lines.reshape(len(lines), -1))

    def line(self, times: np.ndarray | float) -> np.ndarray:
        """The row of `lines` in force from each time on."""
        return self.lines[np.searchsorted(self.knots, times, side="right")]

    def at(self, times: np.ndarray) -> np.ndarray:
        """The inputs' values, a row for each time."""
        intercept, slope = np.split(self.line(times), 2, axis=-1)
        return intercept + slope * times[..., None]


@dataclass(frozen=True, eq=False)
class Equations:
    """The dynamics, costs and constraints. Their `mode` argument counts from 0."""

    initial: np.ndarray
    inputs: Inputs
    rate: Block
    controls: Block
    running_cost: Block
    terminal_cost: Block
    duration_cost: Block
    path: Block
    terminal: Block

    @classmethod
    def of(cls, system: SwitchedSystem, horizon: float) -> "Equations":
        """Read and check a system's expressions."""
        if not system.states:
            raise InputError("The system has no state. Add one with system.state(name, initial=).")
        for place, table in (("rate", system.rate), ("initial", system.initial)):
            for name in table.keys() - system.states.keys():
                raise InputError(
                    f"{place}[{name!r}]: no such state. {suggest(name, system.states)}"
                )
            for name in system.states.keys() - table.keys():
                raise InputError(f"State {name!r} needs system.{place}[{name!r}] = ...")
        for name, value in system.initial.items():
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise InputError(f"initial[{name!r}] must be a number, not {value!r}.")

        def free(place: str, expressions: Mapping[str, Expression]) -> Block:
            return _block(system, place, {n: (None, e, None) for n, e in expressions.items()})

        return cls(
            initial=np.array([system.initial[name] for name in system.states], dtype=float),
            inputs=Inputs.of(system.inputs, horizon),
            rate=free("rate", {name: system.rate[name] for name in system.states}),
            controls=free("controls", system.controls),
            running_cost=free("running_cost", system.running_cost),
            terminal_cost=free("terminal_cost", system.terminal_cost),
            duration_cost=free("duration_cost", system.duration_cost),
            path=_block(system, "path", system.path),
            terminal=_block(system, "terminal", system.terminal),
        )

    def motion(self, z: ca.SX, line: ca.SX, time: ca.SX, mode: Expression) -> ca.SX:
        """The rate of z: the states, then the running cost so far."""
        arguments = z[:-1, :], on_line(line, time), time, mode
        return ca.vertcat(self.rate(*arguments), ca.sum1(self.running_cost(*arguments)))


def on_line(line: ca.SX, time: Expression) -> ca.SX:
    """The inputs at `time`, from a row of `Inputs.lines`."""
    count = line.numel() // 2
    return line[:count, :] + line[count:, :] * time


def _block(system: SwitchedSystem, place: str, rows: Mapping[str, Bounded]) -> Block:
    states = ca.vertcat(ca.SX(0, 1), *system.states.values())
    inputs = ca.vertcat(ca.SX(0, 1), *(signal.symbol for signal in system.inputs.values()))
    clock = system.duration if place == "duration_cost" else system.time
    usable = ca.vertcat(clock, system.mode, *(() if place == "duration_cost" else (states, inputs)))
    known = {symbol.element_hash() for symbol in ca.vertsplit(usable)}
    values = [ca.SX(0, 1)]
    bounds: list[tuple[float, float]] = []
    for name, row in rows.items():
        where = f"{place}[{name!r}]"
        if not isinstance(row, tuple | list) or len(row) != 3:
            raise InputError(f"{where} must be (lower, expression, upper), with None for no bound.")
        low, high = -np.inf if row[0] is None else row[0], np.inf if row[2] is None else row[2]
        if not (isinstance(low, Real) and isinstance(high, Real) and low <= high):
            raise InputError(f"{where}: the bounds must be numbers in order, not {low} and {high}.")
        if not isinstance(row[1], ca.SX | ca.DM | Real) or not ca.SX(row[1]).is_scalar():
            raise InputError(
                f"{where} must be a number or one casadi.SX expression, not {row[1]!r:.60}. "
                "For one expression in each mode, use system.by_mode([...])."
            )
        values.append(ca.SX(row[1]))
        for symbol in ca.symvar(values[-1]):
            if symbol.element_hash() not in known:
                allowed = ", ".join(str(s) for s in ca.vertsplit(usable))
                raise InputError(f"{where} uses {symbol}. It can only use this system's {allowed}.")
        bounds.append((float(low), float(high)))
    mode = ca.SX.sym("mode")
    column = ca.substitute(ca.densify(ca.vertcat(*values)), system.mode, mode + 1)
    function = ca.Function(place, [states, inputs, clock, mode], [column])
    return Block(list(rows), function, *np.array(bounds).reshape(-1, 2).T)
