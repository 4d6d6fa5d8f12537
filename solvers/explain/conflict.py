"""From an infeasible model to a few limits that conflict, and by how much.

Every step keeps a system that is proven infeasible, so running out of time costs only brevity.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.components import documentation
from setpoint.solvers.explain.system import Level, Prover, Slack, System

COUNTS = ("0/1", "count")
"""Units of the rules of logic, which cannot give way by a little."""
REFINING_SECONDS = 2.0
"""For each step that only sharpens an explanation."""


class Bounds(NamedTuple):
    """One side of the bounds of some variables."""

    side: Literal["lower", "upper"]
    columns: NDArray


class Rows(NamedTuple):
    """Rows of one Pyomo constraint, with how far each would have to give, if that can help."""

    rows: NDArray
    amount: float | None = None


@dataclass
class Conflict:
    """The row `lead` is missed by `slack` as long as the other `rows` and the `bounds` hold."""

    lead: int
    slack: Slack
    side: Literal["lower", "upper", "between"]
    limit: float
    rows: list[Rows]
    bounds: list[Bounds]
    whole_numbers: NDArray
    elsewhere: dict[int, float] = field(default_factory=dict)
    """By how much the closest schedule misses the other rows of the lead's constraint."""


class Narrowing:
    def __init__(self, prover: Prover) -> None:
        self.prover, self.program = prover, prover.program
        parts = self.program.constraints
        steps = (self.program.problem.step_of(part) for part in parts)
        self.steps = np.array([-1 if step is None else step for step in steps], dtype=int)
        self.family = _labels(id(part.parent_component()) for part in parts)
        self.group = _labels(map(_series_of, parts, self.steps))
        self.one_off = np.bincount(self.group)[self.group] == 1
        # A requirement made of one step, such as an end charge, comes after that step's routine.
        self.order = np.where(self.steps < 0, -1, 2 * self.steps + self.one_off)

    def earliest(self, system: System) -> System:
        """The system up to the first step by which it is infeasible."""
        return self._shorten(system, system.kept, self.order)

    def find(self, prefix: System) -> Conflict | None:
        """The conflict in a system from `earliest`, or None if time ran out too soon."""
        prover = self.prover
        core = self._few_groups(prefix)
        if prover.run.stop_reason():
            return None
        lead = max(np.flatnonzero(core.kept).tolist(), key=self._prominence)
        # The widest system that easing the lead can mend gives the whole amount.
        for system in [prover.whole] * bool(self.one_off[lead]) + [prefix, core]:
            slack = prover.slack(replace(system, level=Level.NONLINEAR), np.array([lead]))
            if 0 < slack.proven < math.inf:
                break
        else:
            # The core is irreducible only at its own level: a higher one may not need the lead.
            rest = prover.cheapest_proof(core.without(np.array([lead])))
            if rest is not None and rest.kept.any():
                return self.find(rest)
            slack = Slack()
        if slack.exact:  # eased by almost enough, the lead conflicts only with what sets the amount
            almost = max(0.0, slack.proven - max(1e-4 * slack.proven, 1e-5))
            if proof := prover.cheapest_proof(system.eased(lead, almost, almost)):
                core = self._few_groups(proof)
        return self._describe(self._few_steps(core), lead, slack)

    def _prominence(self, j: int) -> tuple[Any, ...]:
        """Larger for the rows that users think of as requirements, rather than as machinery."""
        part, whole = self.program.constraints[j], self.prover.whole
        limits = whole.row_lower[j], whole.row_upper[j]
        return (
            self._is_physical(j),
            self.one_off[j],
            part.parent_block() is self.program.model,
            self.steps[j] % (self.steps.max() + 2),  # a row for the whole horizon counts as latest
            any(0 < abs(limit) < math.inf for limit in limits),
            limits[0] == limits[1],
            j,
        )

    def _is_physical(self, j: int) -> bool:
        return documentation(self.program.constraints[j])[1] not in COUNTS

    def _briefly(self) -> AbstractContextManager[None]:
        return self.prover.run.stage(min(REFINING_SECONDS, self.prover.run.remaining() / 3))

    # Dropping what the conflict does not need

    def _shorten(self, system: System, rows: NDArray, rank: NDArray) -> System:
        """Drop as many of the highest-ranking `rows` as the proof can spare."""
        ranks = np.unique(rank[rows & system.kept])

        def up_to(k: int) -> System:
            return system.only(~rows | (rank <= ranks[k]))

        if len(ranks) < 2 or self.prover.run.stop_reason():
            return system
        holds = lambda k: self.prover.refutes(up_to(k))  # noqa: E731
        return up_to(bisect_left(range(len(ranks) - 1), True, key=holds))

    def _few_groups(self, system: System) -> System:
        """The shortest stretch of time, and then an irreducible set of series of rows."""
        with self.prover.run.stage(0.6 * self.prover.run.remaining()):
            system = self._shorten(system, self.steps >= 0, -self.steps)
            groups = _split(np.flatnonzero(system.kept), self.group)[::-1]
            return self._sift(system, groups, lambda s, rows: s.without(np.concatenate(rows)))[0]

    def _few_steps(self, system: System) -> System:
        with self._briefly():
            for label in np.unique(self.group[system.kept]):
                for direction in (-1, 1):
                    system = self._shorten(system, self.group == label, direction * self.steps)
        return system

    def _sift(
        self, system: System, items: list[Any], drop: Callable[[System, list[Any]], System]
    ) -> tuple[System, list[Any]]:
        """A deletion filter that tries halves: the smaller system, and the items that it needs."""
        if not items or self.prover.run.stop_reason():
            return system, items
        if self.prover.refutes(smaller := drop(system, items)):
            return smaller, []
        if len(items) == 1:
            return system, items
        system, first = self._sift(system, items[: len(items) // 2], drop)
        system, second = self._sift(system, items[len(items) // 2 :], drop)
        return system, first + second

    def _needed_bounds(self, system: System) -> list[Bounds]:
        """The bounds whose widening ends the conflict. That amounts are positive goes unsaid."""
        program, columns = self.program, self.prover.columns(np.flatnonzero(system.kept))
        columns = columns[[not (program.vars[i].is_binary() and program.upper[i]) for i in columns]]
        labels = np.zeros(len(program.vars), dtype=int)
        labels[columns] = _labels(_series_of(program.vars[i], program.steps[i]) for i in columns)
        low, high = program.lower[columns], program.upper[columns]
        items = [Bounds("upper", part) for part in _split(columns[np.isfinite(high)], labels)]
        items += [
            Bounds("lower", p) for p in _split(columns[np.isfinite(low) & (low != 0)], labels)
        ]

        def widen(system: System, items: list[Bounds]) -> System:
            sides = {"lower": system.lower.copy(), "upper": system.upper.copy()}
            for side, part in items:  # by a finite amount, since SCIP needs bounds
                sides[side][part] += (1 if side == "upper" else -1) * (1 + abs(sides[side][part]))
            return replace(system, lower=sides["lower"], upper=sides["upper"])

        system, needed = self._sift(system, items, widen)
        kept = []
        for side, part in needed:  # in one more pass, each loses the steps that play no part
            single = [Bounds(side, part[k : k + 1]) for k in range(len(part))]
            few = 1 < len(single) <= 48
            system, single = self._sift(system, single, widen) if few else (system, single)
            kept += [Bounds(side, np.concatenate([b.columns for b in single]))] if single else []
        return kept

    # Amounts

    def _describe(self, system: System, lead: int, slack: Slack) -> Conflict:
        prover, whole = self.prover, self.prover.whole
        side: Literal["lower", "upper", "between"] = "between"
        if math.isinf(whole.row_upper[lead]) or prover.refutes(system.eased(lead, 0, math.inf)):
            side = "lower"
        elif math.isinf(whole.row_lower[lead]) or prover.refutes(system.eased(lead, math.inf, 0)):
            side = "upper"
        limit = float((whole.row_upper if side == "upper" else whole.row_lower)[lead])
        with self._briefly():
            bounds = self._needed_bounds(system)
        columns = prover.columns(np.flatnonzero(system.kept))
        columns = columns[self.program.integer[columns] & (system.level > Level.CONTINUOUS)]
        families = _split(np.flatnonzero(system.without(np.array([lead])).kept), self.family)
        original = replace(whole, kept=system.kept, level=Level.NONLINEAR)
        with self._briefly():
            rows = [self._with_amount(original, family) for family in families]
        return Conflict(lead, slack, side, limit, rows, bounds, columns, self._elsewhere(lead))

    def _with_amount(self, system: System, rows: NDArray) -> Rows:
        j = rows[0]
        is_limit = system.row_lower[j] < system.row_upper[j]
        is_demand = self.program.constraints[j].parent_block() is self.program.model
        if not (self._is_physical(j) and (is_limit or (is_demand and system.row_lower[j]))):
            return Rows(rows)
        slack = self.prover.slack(system, rows)
        return Rows(rows, slack.proven if slack.exact and 0 < slack.proven < math.inf else None)

    def _elsewhere(self, lead: int) -> dict[int, float]:
        """The later misses of the lead's constraint, looked for in the relaxation first."""
        if self.one_off[lead]:
            return {}
        if self.program.row_is_linear[lead] and not self._later_misses(lead, Level.CONTINUOUS):
            return {}
        return self._later_misses(lead, Level.NONLINEAR)

    def _later_misses(self, lead: int, level: Level) -> dict[int, float]:
        """Ease the lead's constraint at every step, at prices that put off each miss."""
        rows = np.flatnonzero(self.group == self.group[lead])
        routine = replace(self.prover.whole, level=level).only(~self.one_off | (self.steps < 0))
        prices = 1.1 - 0.1 * self.steps[rows] / self.steps[rows].max()
        slack = self.prover.slack(routine, rows, prices)
        if slack.x is None or not slack.exact:
            return {}
        values = self.program.evaluate(slack.x)[1][rows]
        low, high = self.program.row_lower[rows], self.program.row_upper[rows]
        misses = zip(rows.tolist(), np.maximum(low - values, values - high).tolist(), strict=True)
        return {j: miss for j, miss in misses if miss > 1e-5 and self.steps[j] > self.steps[lead]}


def _series_of(part: Any, step: int) -> tuple[int, Any]:
    """What a variable or constraint has in common with its counterparts at other steps."""
    index = part.index() if isinstance(part.index(), tuple) else (part.index(),)
    return id(part.parent_component()), index[:-1] if step >= 0 else index


def _labels(keys: Iterable[Any]) -> NDArray:
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int)


def _split(members: NDArray, labels: NDArray) -> list[NDArray]:
    parts = defaultdict(list)
    for member in members.tolist():
        parts[labels[member]].append(member)
    return [np.array(part) for part in parts.values()]
