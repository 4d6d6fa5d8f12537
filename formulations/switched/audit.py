"""The verdict on a plan: its rules checked, and its path simulated by an adaptive integrator."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from setpoint.formulations.audit import Audit, Violation
from setpoint.formulations.switched.equations import Block, Equations
from setpoint.formulations.switched.plan import Plan, Rules
from setpoint.formulations.switched.simulation import Simulator, Trajectory

TOLERANCE = 1e-4


class Auditor:
    """Audits plans of one system, and remembers the last verdict."""

    def __init__(self, equations: Equations, rules: Rules) -> None:
        self.equations, self.rules = equations, rules
        self.simulate = Simulator(equations)
        self._last: tuple[object, Audit] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Auditor, (self.equations, self.rules)

    def __call__(self, plan: Plan) -> Audit:
        key = [arc for arc in zip(plan.modes, plan.durations.tolist(), strict=True) if arc[1]]
        if self._last is None or self._last[0] != key:
            self._last = key, self._audit(plan)
        return self._last[1]

    def _audit(self, plan: Plan) -> Audit:
        found = [
            Violation(f"duration[{arc + 1}]", -float(duration), "It cannot be negative.")
            for arc, duration in enumerate(plan.durations)
            if duration < 0
        ]
        plan = plan.merged()
        found += self._broken_rules(plan)
        objective, terms = math.nan, {}
        if plan.durations.sum() <= 2 * self.rules.horizon[1]:
            path = self.simulate(plan)
            objective, terms = sum(path.terms.values(), 0.0), path.terms
            found += self._broken_constraints(path)
        worst = max([0.0, *(violation.amount for violation in found)])
        return Audit(objective, terms, worst, [v for v in found if v.amount > TOLERANCE])

    def _broken_rules(self, plan: Plan) -> Iterator[Violation]:
        rules, total, switches = self.rules, float(plan.durations.sum()), len(plan.modes) - 1
        yield Violation(
            "horizon",
            max(rules.horizon[0] - total, total - rules.horizon[1]),
            f"The durations add up to {total:.8g}, but must be {_range(*rules.horizon)}.",
        )
        yield Violation(
            "switches",
            float(switches - rules.switches),
            f"The plan switches {switches} times, but may do so {rules.switches} times.",
        )
        if not rules.may_begin[plan.modes[0]]:
            first = int(np.argmax(rules.may_begin)) + 1
            yield Violation("initial_mode", 1.0, f"The plan must begin in mode {first}.")
        starts = np.cumsum(plan.durations) - plan.durations
        for mode, start, stay in zip(plan.modes, starts, plan.durations.tolist(), strict=True):
            said = f"Mode {mode + 1} lasts {stay:.8g}"
            shortest, longest = float(rules.min_dwell[mode]), float(rules.max_dwell[mode])
            when = f"time {start:.6g}"
            yield Violation("min_dwell", shortest - stay, f"{said}, under {shortest:g}.", when=when)
            yield Violation("max_dwell", stay - longest, f"{said}, over {longest:g}.", when=when)
        for (before, after), start in zip(pairwise(plan.modes), starts[1:], strict=True):
            if not rules.may_follow[before, after]:
                said = f"Mode {after + 1} may not follow mode {before + 1}."
                yield Violation("transitions", 1.0, said, when=f"time {start:.6g}")

    def _broken_constraints(self, path: Trajectory) -> Iterator[Violation]:
        defined = np.isfinite(path.states).all(axis=1)
        if not defined.all():
            when = f"time {path.times[np.argmin(defined)]:.6g}"
            yield Violation("states", math.inf, "The integrator fails from here on.", when=when)
            return
        for name, cost in path.terms.items():
            if not math.isfinite(cost):
                yield Violation(name, math.inf, "This cost is not a number.")
        yield from _worst("path", self.equations.path, path, slice(None))
        yield from _worst("terminal", self.equations.terminal, path, slice(-1, None))


def _worst(place: str, block: Block, path: Trajectory, rows: slice) -> Iterator[Violation]:
    values = path.evaluate(block, rows)
    with np.errstate(invalid="ignore"):
        excess = np.where(np.isfinite(values), block.excess(values), np.inf)
    for k, name in enumerate(block.names):
        at = int(np.argmax(excess[:, k]))
        said = f"It is {values[at, k]:.8g}, but must be {_range(block.lower[k], block.upper[k])}."
        when = f"time {path.times[rows][at]:.6g}"
        yield Violation(f"{place}[{name}]", float(excess[at, k]), said, when=when)


def _range(lower: float, upper: float) -> str:
    if lower == upper:
        return f"{lower:g}"
    if math.isinf(lower) or math.isinf(upper):
        return f"at most {upper:g}" if math.isinf(lower) else f"at least {lower:g}"
    return f"from {lower:g} to {upper:g}"
