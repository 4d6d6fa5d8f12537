"""A decoder derived from a model's algebra, for the variables that no encoding sets.

Each variable takes what its gene asks for, within the window that its rows leave it. A window never
cuts off a schedule, so every schedule has genes, unless one with other followers costs no more.

1. Forwards, the integers are decided, each as the amount that it switches comes up.
2. Backwards, the windows narrow to what later steps need, given those integers.
3. Forwards, the amounts are decided.

Throughout, the last variable of an equality is solved from it, and a follower goes to the end of
its window, as soon as the others are decided.
"""

import functools
import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

import casadi as ca

from setpoint.formulations import clock
from setpoint.formulations.fitness import Kind
from setpoint.formulations.fitness.arithmetic import Value, clip, greater, lesser, reaches, total
from setpoint.formulations.fitness.decoder.plan import UP, Plan
from setpoint.formulations.fitness.decoder.rows import Rows, call
from setpoint.formulations.fitness.decoder.windows import Windows, floor, scaled

NEWTON_STEPS = 4
LONG_ROW = 200
"""A row with more variables gives no window until it is closed."""

Wish = Callable[[float, float, Kind, Any], Value]
"""From a range, a kind and a Pyomo expression, to what is wished for that expression."""


class Decoder:
    """Adds to `values`, which holds variables by position, as numbers or in terms of genes.

    Without `repair`, only equalities are solved, and the rest is left to a penalty.
    """

    def __init__(
        self, rows: Rows, values: dict[int, Value], wish: Wish, *, repair: bool = True
    ) -> None:
        self.rows, self.values, self.repair, self._wish = rows, values, repair, wish
        self._wishes: dict[int, Value] = {}
        self.met: set[int] = set()
        """The rows of the variables that it has decided."""

    def decide_with(self, i: int, among: Collection[int]) -> None:
        """Decide a variable, and those `among` the undecided that rows of their own tie to it."""
        found, waiting, seen = {i}, [i], set()
        while waiting:
            for j in self.rows.of(waiting.pop()):
                if j not in seen and self._only(j, among):
                    new = [k for k in self.rows.members(j) if k not in self.values]
                    waiting += [k for k in new if k not in found]
                    found.update(new)
                seen.add(j)
        self.decide(found)

    def decide(self, variables: Iterable[int]) -> None:
        rows = self.rows
        for i in (variables := sorted(variables)):
            if rows.lower[i] == rows.upper[i]:
                self.values[i] = rows.lower[i]
        undecided = {i for i in variables if i not in self.values}
        touched = {j for i in undecided for j in rows.of(i)}
        self.met |= touched
        closed = {j for j in touched if self._only(j, undecided)}
        _Pass(self, Plan(rows, sorted(undecided), closed, plain=not self.repair)).run()

    def _only(self, j: int, among: Collection[int]) -> bool:
        rows = self.rows
        return all(
            i in self.values or i in among or rows.lower[i] == rows.upper[i]
            for part in (rows.terms(j), rows.curved.get(j, ()))
            for i in part
        )

    def wish(self, i: int) -> Value:
        if i not in self._wishes:
            kind: Kind = "integer" if self.rows.integer[i] else "continuous"
            self._wishes[i] = self._wish(*self.rows.box[i], kind, self.rows.program.vars[i])
        return self._wishes[i]

    def wish_among(self, group: list[int]) -> Value:
        """The place in the group of the binary that is wished to be 1."""
        place = sum(k * self.rows.program.vars[i] for k, i in enumerate(group))
        return self._wish(0, len(group) - 1, "categorical", place)


class _Pass:
    """Carries out one plan."""

    def __init__(self, decoder: Decoder, plan: Plan) -> None:
        self.decoder, self.plan = decoder, plan
        self.rows, self.values = rows, values = decoder.rows, decoder.values
        self.open = {j: set(plan.free[j]) for j in plan.closed}
        heeded = {j for j in plan.free if j in plan.closed or len(rows.terms(j)) <= LONG_ROW}
        self.windows = Windows(rows, values, heeded if decoder.repair else ())
        self._exact = self.windows if decoder.repair else Windows(rows, values, ())

    def run(self) -> None:
        plan = self.plan
        self._settle([i for j in plan.equalities if len(self.open[j]) == 1 for i in self.open[j]])
        self._settle(list(plan.followers))
        self._narrow(reversed(plan.amounts))
        if plan.switches or plan.sequences:
            self._switch(plan.switches.get(None, []))
            for i in plan.amounts if plan.switches.keys() - {None} else []:
                self._narrow([i])
                self._switch(plan.switches.get(i, []))
                self._narrow([i])
            self._put_in_sequence()
            self._narrow(reversed(plan.amounts))
        for i in plan.amounts:
            if i not in self.values:
                self._take(i)

        # Followers that wait for each other, as in a sequence, rise together to where they stop.
        waiting = [i for i in plan.followers if i not in self.values]
        waiting.sort()
        for _ in range(math.isqrt(len(waiting))):
            self._narrow(waiting)
        for i in waiting:
            if i not in self.values:
                self._set(i, self._followed(i))

    def _narrow(self, variables: Iterable[int]) -> None:
        for i in variables:
            if i not in self.values:
                clock.look()
                way = self.plan.followers.get(i)
                self.windows.narrow(i, None if way is None else way == UP)

    def _switch(self, integers: list[int]) -> None:
        for i in integers:
            if i in self.values:
                continue
            if i in self.plan.choices:
                self._choose([k for k in self.plan.group_of(i) if k not in self.values])
            else:
                self._take(i)

    def _take(self, i: int) -> None:
        """Give a variable what its gene asks for, as far as it can have it."""
        low, high = self.windows.narrow(i)
        is_known = isinstance(low, float) and isinstance(high, float)
        if is_known and low >= high:
            self._set(i, low)
        elif is_known and low <= self.rows.box[i][0] and high >= self.rows.box[i][1]:
            self._set(i, self.decoder.wish(i))
        else:
            self._set(i, clip(self.decoder.wish(i), low, high))

    def _choose(self, group: list[int]) -> None:
        """The binary that must be 1, or else the first that may be, from the one asked for on."""
        wished, count = self.decoder.wish_among(group), len(group)
        windows = [self.windows.narrow(i) for i in group]
        distances = []
        for k, (must, may) in enumerate(windows):
            ahead = total(k - wished, count * reaches(wished, k + 0.5))
            distances.append(total(ahead, -2 * count * must, -count * may))
        self._set_least(group, distances)

    def _set_least(self, group: list[int], scores: list[Value]) -> None:
        """Set to 1 the first binary with the least score, unless one is 1 already."""
        earlier = (self.values.get(i, 0.0) for i in self.plan.group_of(group[0]))
        least, left = functools.reduce(lesser, scores), 1.0 - lesser(total(*earlier), 1.0)
        for i, score in zip(group, scores, strict=True):
            self.values[i] = left * reaches(least, score) if i != group[-1] else left
            left = left - self.values[i]
        self._settle([k for i in group for k in self._record(i)])

    def _put_in_sequence(self) -> None:
        """Decide who goes first by the values that the genes ask for, as with random keys."""
        plan, rows = self.plan, self.rows
        keys = dict(self.values) if plan.sequences else {}
        ordinary = {j for j in plan.closed if plan.sequencing.isdisjoint(plan.free[j])}
        windows = Windows(rows, keys, ordinary)
        for i in (i for i in plan.sequenced if i not in keys):
            keys[i] = clip(self.decoder.wish(i), *windows.narrow(i))
            windows.changed(i)

        def excess(group: list[int], chosen: int | None) -> Value:
            """By how much an alternative would break its rows, at worst."""
            worst: Value = -math.inf
            for j in {j for i in group for j in rows.of(i)} - {plan.choices.get(group[0])}:
                terms = rows.terms(j)
                at = {i: float(i == chosen) if i in group else keys.get(i, 0.0) for i in terms}
                body = total(*(scaled(a, at[i]) for i, a in terms.items()))
                unit = 1 / next(abs(a) for i, a in terms.items() if not rows.is_binary(i))
                worst = greater(worst, scaled(unit, total(body, -rows.high[j])))
                worst = greater(worst, scaled(-unit, total(body, -rows.low[j])))
            return worst

        for group in plan.sequences:
            clock.look()
            if len(group) == 1:
                self._set(group[0], reaches(excess(group, None), excess(group, group[0])))
            else:
                self._set_least(group, [excess(group, i) for i in group])

    def _set(self, i: int, value: Value) -> None:
        self.values[i] = value
        self._settle(self._record(i))

    def _record(self, i: int) -> list[int]:
        """Take note of a decided variable. Returns those that may now follow from it."""
        clock.look()
        self.windows.changed(i)
        if self._exact is not self.windows:
            self._exact.changed(i)
        near = []
        for j in self.rows.of(i):
            if j in self.open:
                self.open[j].discard(i)
                near += sorted(self.open[j]) if len(self.open[j]) <= 2 else []
        return near

    def _settle(self, candidates: list[int]) -> None:
        """Decide every variable that no longer needs a gene."""
        while candidates:
            if (i := candidates.pop()) in self.values or i in self.plan.sequencing:
                continue
            last_in = [j for j in self.rows.of(i) if len(self.open.get(j, ())) == 1]
            last_in = [j for j in last_in if self.open[j] == {i}]
            if equalities := [j for j in last_in if self.rows.is_equality(j)]:
                self.values[i] = self._solved(min(equalities, key=self.rows.curved.__contains__), i)
            elif self._can_follow(i):
                self.values[i] = self._followed(i)
            else:
                if self.rows.integer[i] and i not in self.plan.followers:
                    self._hold(i)
                continue
            candidates += self._record(i)

    def _hold(self, i: int) -> None:
        """Apply to a switch its own rules, such as a minimum time, and so narrow its amount."""
        rows, before = [j for j in self.rows.of(i) if j in self.open], self.windows[i]
        own = [j for j in rows if all(k == i or k in self.plan.followers for k in self.open[j])]
        if all(a is b for a, b in zip(self.windows.narrow(i, by=own), before, strict=True)):
            return
        for j in rows:
            for k in self.open[j] - {i} if len(self.open[j]) == 2 else ():
                if not self.rows.integer[k] and k not in self.plan.followers:
                    self.windows.narrow(k, by=[j])

    def _can_follow(self, i: int) -> bool:
        if (way := self.plan.followers.get(i)) is None:
            return False
        own = {i, self.plan.partner.get(i)}
        return all(self.open[j] <= own for j in self.rows.of(i) if self.rows.resists(j, i, way))

    def _followed(self, i: int) -> Value:
        self._narrow([i])
        end = self.windows[i][self.plan.followers[i] == UP]
        endless = isinstance(end, float) and math.isinf(end)
        return clip(self.decoder.wish(i), *self.windows.narrow(i)) if endless else end

    def _solved(self, j: int, i: int) -> Value:
        """The value that meets an equality: by Newton's method, if that is nonlinear in it."""
        rows = self.rows
        for k in rows.curved.get(j, ()):
            if rows.lower[k] == rows.upper[k]:
                self.values.setdefault(k, rows.lower[k])
        if i in rows.terms(j):
            value = self._exact.left_by(j, i)[0]
        else:
            function, value = rows.function(j, by=i), sum(rows.box[i]) / 2 or rows.box[i][1] / 100
            for _ in range(NEWTON_STEPS):
                at = [value if k == i else self.windows[k][0] for k in rows.members(j)]
                body, slope = call(function, at)
                step = ca.SX(body - rows.low[j]) / slope
                value = self._bounded(i, value - (float(step) if step.is_constant() else step))
        return self._bounded(i, floor(total(value, 0.5)) if rows.integer[i] else value)

    def _bounded(self, i: int, value: Value) -> Value:
        """Bounds always hold, so genes that have no schedule break rows alone."""
        program = self.rows.program
        return clip(value, float(program.lower[i]), float(program.upper[i]))
