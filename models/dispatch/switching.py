"""The encoding of commitment: units follow their wishes as far as the system can bear it.

Only states that leave no schedule are refused, so every feasible commitment has its genes.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.blocks.encoders import NOISE, OnOffEncoder
from setpoint.formulations.components import active_row
from setpoint.formulations.fitness.arithmetic import Value, either, greater, lesser, reaches
from setpoint.formulations.fitness.simulation import Simulation

OFF, ON = 0, 1

Claim = Callable[[str, range], dict[int, float]]
"""The MW that a unit takes from a margin in each step, by being in a state for a range of steps."""


def set_states(
    m: Any,
    sim: Simulation,
    wishes: Mapping[tuple[str, int], Value],
    outputs: Sequence[tuple[float, float]],
    reserves: Sequence[float],
) -> None:
    """Set the units' states from wishes, 0 or 1, given each step's least and most total output.

    A unit stays on where the others would lack capacity or speed, and stays off where the least
    outputs would be too much. Small units choose first, so that large ones fill the gaps.
    """
    installed = sum(p.value for p in m.p_max.values())
    spare = [installed - max(least, 0) for least, _ in outputs]
    capacity = [left - reserve for left, reserve in zip(spare, reserves, strict=True)]
    margins = [
        _Margin(m, sim, ON, [most for _, most in outputs], functools.partial(_size, m.p_min)),
        _Margin(m, sim, OFF, capacity, functools.partial(_size, m.p_max)),
    ]
    if any(math.isfinite(ramp.value) for ramp in (*m.ramp_up[:], *m.ramp_down[:])):
        margins.append(_Margin(m, sim, OFF, spare, functools.partial(_out_of_reach, m)))
    order = sorted(m.units, key=lambda unit: m.p_max[unit].value)
    encoders = {unit: OnOffEncoder(sim, m.commitment[unit]) for unit in order}

    for t in m.steps:
        for unit, encoder in encoders.items():
            b, before, (must, may) = m.commitment[unit], encoder.before(t), encoder.limits(t)
            if any(_is_held(b, sim, OFF, s) for s in _span(b, ON, t)):  # no time for a whole run
                may *= before
            claims = [margin.claim(unit, t, before) for margin in margins]
            can_run, *can_rest = map(_Margin.allows, margins, claims)
            wish = either(wishes[unit, t] * can_run, 1 - math.prod(can_rest))
            on = encoder.set(t, wish, (must, may))
            for margin, claim in zip(margins, claims, strict=True):
                margin.take(unit, claim, on)


class _Margin:
    """The MW that each step can still bear of units in one state."""

    def __init__(
        self, m: Any, sim: Simulation, state: int, room: Sequence[float], claim: Claim
    ) -> None:
        self._m, self._state, self._claim = m, state, claim
        most = sum(p.value for p in (m.p_min if state == ON else m.p_max).values())
        self._left: dict[int, Value] = {t: room[t] for t in m.steps if room[t] < most}
        self._taken: dict[tuple[str, int], Value] = defaultdict(float)
        for unit, t in m.power:
            if _is_held(m.commitment[unit], sim, state, t):
                self.take(unit, self.claim(unit, t, before=state), on=state)

    def claim(self, unit: str, t: int, before: Value) -> dict[int, Value]:
        """What a unit in the state at `t` adds to its claims. If new, it stays its minimum time."""
        is_new = 1 - before if self._state == ON else before
        staying = self._claim(unit, range(t, t + 1))
        entering = self._claim(unit, _span(self._m.commitment[unit], self._state, t))
        claim = {}
        for s in filter(self._left.__contains__, entering):
            least = staying.get(s, 0.0)
            claim[s] = greater(least + is_new * (entering[s] - least) - self._taken[unit, s], 0.0)
        return claim

    def allows(self, claim: dict[int, Value]) -> Value:
        left = (self._left[s] - size for s, size in claim.items())
        return reaches(functools.reduce(lesser, left, math.inf), -NOISE)

    def take(self, unit: str, claim: dict[int, Value], on: Value) -> None:
        in_state = on if self._state == ON else 1 - on
        for s, size in claim.items():
            taken = in_state * size
            self._left[s], self._taken[unit, s] = (
                self._left[s] - taken,
                self._taken[unit, s] + taken,
            )


def _size(limit: Any, unit: str, steps: range) -> dict[int, float]:
    return dict.fromkeys(steps, limit[unit].value)


def _out_of_reach(m: Any, unit: str, rest: range) -> dict[int, float]:
    """The capacity that a unit cannot give during a rest, on its way down, and on its way up."""
    claim = _size(m.p_max, unit, rest)
    ways = {-1: (rest[0], m.ramp_down[unit]), 1: (rest[-1], m.ramp_up[unit])}
    for way, (t, ramp) in ways.items():
        change = ramp.value * m.step_hours.value
        lacking = m.p_max[unit].value - max(m.p_min[unit].value, change)
        while lacking > 0 and active_row(m, "ramp", (unit, max(t, t + way))) is not None:
            t += way
            claim[t], lacking = lacking, lacking - change
    return claim


def _span(b: Any, state: int, t: int) -> range:
    """The steps for which a unit stays in a state that it enters at `t`."""
    length = pyo.value(b.min_up_steps if state == ON else b.min_down_steps)
    return range(t, min(t + length, len(b.on)))


def _is_held(b: Any, sim: Simulation, state: int, t: int) -> bool:
    """Whether bounds, or the time before the horizon, hold a unit in a state."""
    still = pyo.value(b.initially_on) == state and t in _span(
        b, state, -pyo.value(b.steps_in_state)
    )
    return still or set(sim.bounds(b.on[t])) == {state}
