"""Making a plan, and carrying out a step of it. Both work on the algebra, so edits carry over."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from setpoint.formulations.exclusions import find_exclusions
from setpoint.formulations.linear import LinearProgram
from setpoint.models.timed_problem import TimedProblem
from setpoint.solvers.result import Result
from setpoint.studies.windows.changing import Changing
from setpoint.studies.windows.cutter import Cutter
from setpoint.studies.windows.excerpt import Excerpt
from setpoint.studies.windows.outlook import Outlook
from setpoint.studies.windows.solving import WindowSolver

INTEGER, GRID, STORE, CURTAILMENT, OTHER = 1e-3, 1.0, 10.0, 100.0, 1000.0
"""The weight of a unit by which each leaves the plan. The lightest takes up an error first."""
TARGET, CONNECTION, BALANCE, ANY = 1.0, 1e2, 1e4, 1e6
"""The weight of a unit by which each kind of limit is missed. The lightest gives way first."""
POSTPONING = 2.0
"""The weight of buying a kWh one step later. In a model's preference, a kWh from store has 1."""


class NoSchedule(Exception):
    """Even with its limits giving way, a window has none. It carries the solver's result."""


class Controller:
    """`x` holds what was carried out so far, and after that the latest plan."""

    def __init__(
        self, solver: WindowSolver, problem: TimedProblem, changing: Changing, outlook: Outlook
    ) -> None:
        p = self._program = solver.run.program
        self._solver, self.cutter = solver, Cutter(p, outlook, changing)
        roles, self._hours = problem.roles, problem.horizon.step_hours
        self.x = p.tidy(outlook.x)
        self._is_grid = _among(p.vars, roles.grid)
        is_balance = _among(p.constraints, roles.balances)
        self._row_weights = np.select(
            [_among(p.constraints, roles.targets), is_balance], [TARGET, BALANCE], ANY
        )

        pattern = self.cutter.columns_of
        entries, height = pattern.tocoo(), pattern.shape[0]
        first, last = np.full(height, np.inf), np.full(height, -1.0)
        timed = p.steps[entries.col] >= 0
        np.minimum.at(first, entries.row[timed], p.steps[entries.col[timed]])
        np.maximum.at(last, entries.row[timed], p.steps[entries.col[timed]])
        self._last_step = last
        # A store is whatever has an equation from one step to the next. Step 0 has none to show.
        is_equation = p.row_lower == p.row_upper
        is_state = is_equation & (last == first + 1) & (pattern @ p.integer == 0)
        is_store = _widened(p.vars, is_state @ pattern > 0)
        supplies = (is_balance @ pattern > 0) | _among(p.vars, roles.set_points)
        # A source that may be curtailed has an uncertain limit, and no equation but a balance.
        is_tied = (is_equation & ~is_balance) @ pattern > 0
        self._is_weather = changing.columns & supplies & ~is_tied & ~self._is_grid
        decides = p.integer & ~find_exclusions(p.linear) & ~changing.in_rows() & (p.steps >= 0)
        self._weights = np.select(
            [self._is_grid, supplies & is_store, self._is_weather, supplies, decides],
            [GRID, STORE, CURTAILMENT, OTHER, INTEGER],
        )
        self._upper = p.upper.copy()
        """The upper bounds that the latest plan assumed."""
        self.plans = self.short_of_gap = self.evaluations = 0
        self.given_up = 0
        """How often limits were relaxed because no schedule was found, though one may exist."""

    def plan(self, begin: int, end: int) -> None:
        """Find the cheapest schedule of some steps, on the values that the model now holds."""
        excerpt = self.cutter.window(self.x, begin, end)
        self._upper[excerpt.columns] = excerpt.linear.upper
        status = self._solve(self._buying_late(excerpt, end), end, []).status
        self.plans += 1
        self.short_of_gap += status != "optimal"

    def _buying_late(self, excerpt: Excerpt, end: int) -> Excerpt:
        """At equal cost, put off a purchase: the forecast that asks for it may be wrong.

        That leaves no margin, so it is not done if a target must be met through a limited grid.
        """
        linear, steps = excerpt.linear, self._program.steps[excerpt.columns]
        bought = self._is_grid[excerpt.columns] & (linear.cost > 0) & (steps < end)
        if np.isfinite(linear.upper[bought]).any():
            targets = self._row_weights[excerpt.rows] == TARGET
            if _can_be_missed(linear)[targets].any():
                return excerpt
        earliness = self._hours * (end - steps)
        return replace(excerpt, preference=excerpt.preference + POSTPONING * bought * earliness)

    def follow(self, step: int) -> None:
        """Keep as near to the plan in one step as the values that the model now holds allow."""
        excerpt = self.cutter.window(self.x, step, step + 1)
        own = excerpt.columns[: excerpt.own]
        held = np.flatnonzero(self._weights[own])
        i, available = own[held], excerpt.linear.upper[held]
        wanted, weights, weather = self.x[i], self._weights[i], self._is_weather[i]
        curtailed = weather & (wanted < self._upper[i] - 1e-7)
        wanted = np.where(weather & ~curtailed, available, np.minimum(wanted, available))

        count, (height, width) = len(held), excerpt.linear.matrix.shape
        excerpt = excerpt.with_rows(wanted, _picking(held, width), wanted)
        rows = np.tile(height + np.arange(count), 2)
        excerpt = excerpt.with_slacks(rows, np.repeat([1.0, -1.0], count))  # less, then more
        distance = np.concatenate([np.zeros(width), weights, np.where(weather, 0.0, weights)])
        self._solve(excerpt, step + 1, [distance] * bool(count))

    def _solve(self, strict: Excerpt, end: int, aims: list[NDArray]) -> Result:
        """Minimise what is missed of the limits, then each of the `aims`, then the cost."""
        for excerpt, missed in self._relaxations(strict, end):
            width = len(excerpt.start)
            result, values = self._in_turn(
                excerpt, [np.pad(aim, (0, width - len(aim))) for aim in (*missed, *aims)]
            )
            self.evaluations += result.evaluations
            if values is not None:
                self.x[excerpt.columns[: excerpt.own]] = values[: excerpt.own]
                return result
            if self._solver.run.interrupted:
                break
            self.given_up += result.status != "infeasible"
        raise NoSchedule(result)

    def _in_turn(self, excerpt: Excerpt, aims: Sequence[NDArray]) -> tuple[Result, NDArray | None]:
        """Minimise each aim and then the cost, without making an earlier aim worse."""
        if not aims:
            return self._solver.excerpt(excerpt, prove=False)
        result, values = self._solver.excerpt(excerpt.with_cost(aims[0]), prove=False)
        if values is None:
            return result, None
        reached, excerpt = aims[0] @ values, replace(excerpt, start=values)
        for leeway in (1e-12, 1e-6):  # rounding may put the exact value out of reach
            held = excerpt.with_rows(-np.inf, aims[0][None], reached + leeway * max(reached, 1.0))
            if (better := self._in_turn(held, aims[1:]))[1] is not None:
                return better
            if better[0].status != "infeasible":
                break
        result.status = "feasible"
        return result, values

    def _relaxations(self, strict: Excerpt, end: int) -> Iterator[tuple[Excerpt, list[NDArray]]]:
        """The window as it is, and then with more and more limits that may be missed.

        Each comes with the measure of what it misses.
        """
        yield strict, []
        linear, width, added = strict.linear, len(strict.start), len(strict.linear.row_lower)
        last = self._last_step[strict.rows]
        kinds = np.where(last >= end, TARGET, self._row_weights[strict.rows])
        kinds = np.pad(kinds, (0, added - len(kinds)), constant_values=np.inf)

        own = strict.columns[: strict.own]
        grid = np.flatnonzero(self._is_grid[own] & np.isfinite(linear.upper[: strict.own]))
        upper = linear.upper.copy()
        upper[grid] = np.inf
        soft = replace(strict, linear=replace(linear, upper=upper))
        soft = soft.with_rows(
            np.full(len(grid), -np.inf), _picking(grid, width), linear.upper[grid]
        )
        kinds = np.append(kinds, np.full(len(grid), CONNECTION))
        steps = np.concatenate([last, np.zeros(added - len(last)), self._program.steps[own[grid]]])
        # A miss that is only forecast may yet be avoided, so of two equal ones the later is chosen.
        weights = kinds * (2 - np.clip((steps - strict.begin) / (end - strict.begin), 0, 1))

        for most in np.unique(kinds[np.isfinite(kinds)]):
            sides = soft.linear.row_lower, soft.linear.row_upper
            low, high = (np.flatnonzero((kinds <= most) & np.isfinite(side)) for side in sides)
            rows, signs = np.append(low, high), np.repeat([1.0, -1.0], [len(low), len(high)])
            yield soft.with_slacks(rows, signs), [np.append(np.zeros(width), weights[rows])]


def _among(parts: Sequence[Any], names: Iterable[str]) -> NDArray:
    """Which variables or constraints belong to a component with one of these local names."""
    names = set(names)
    return np.array([part.parent_component().local_name in names for part in parts], dtype=bool)


def _widened(variables: Sequence[Any], chosen: NDArray) -> NDArray:
    """The chosen variables, and the same ones in every other step."""

    def family(var: Any) -> tuple[int, Any]:
        index = var.index()
        return id(var.parent_component()), index[:-1] if isinstance(index, tuple) else ()

    families = [family(var) for var in variables]
    found = {families[i] for i in np.flatnonzero(chosen).tolist()}
    return np.array([one in found for one in families], dtype=bool)


def _can_be_missed(linear: LinearProgram) -> NDArray:
    """The rows that the bounds alone do not keep."""
    entries = linear.matrix.tocoo()
    ends = np.sort(entries.data * np.array([linear.lower, linear.upper])[:, entries.col], axis=0)
    least, most = (np.bincount(entries.row, end, entries.shape[0]) for end in ends)
    return (least < linear.row_lower) | (most > linear.row_upper)


def _picking(columns: NDArray, width: int) -> sparse.csr_array:
    """A row for each of these columns, which holds it alone."""
    return sparse.eye_array(width, format="csr")[columns]
