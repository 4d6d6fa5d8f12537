"""The lower level: good durations for a sequence, on a grid as fine as the audit demands."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from setpoint.formulations.fitness.kernel import CannotCompile, build_library
from setpoint.formulations.switched.audit import TOLERANCE, Auditor
from setpoint.formulations.switched.durations import Durations, Trial
from setpoint.formulations.switched.plan import Modes, Plan
from setpoint.formulations.switched.time_scaling import TimeScaling, step_functions

Stop = Callable[[], object]
SCREENED = 8  # random durations simulated for each one that becomes a start
COARSE_LEVELS = 7
REFINEMENTS = 8


def never() -> bool:
    """The stop condition of a solve without limits."""
    return False


class LowerLevel:
    """Solves problem C1 for any sequence of one system."""

    def __init__(self, audit: Auditor) -> None:
        self.audit, self.equations, self.rules = audit, audit.equations, audit.rules
        self.functions = step_functions(self.equations)
        self._grids: dict[tuple[int, int], TimeScaling] = {}
        try:
            self.functions, self.description = _compiled(self.functions), "compiled"
        except CannotCompile as reason:
            self.description = f"CasADi's interpreter ({reason})"

    def __reduce__(self) -> tuple[Any, ...]:
        return LowerLevel, (self.audit,)

    def grid(self, arcs: int, level: int) -> TimeScaling:
        """The time-scaled problem for sequences of `arcs` arcs."""
        if (arcs, level) not in self._grids:
            horizon = self.rules.horizon[1]
            self._grids[arcs, level] = TimeScaling(
                self.equations, self.functions, horizon, arcs, level
            )
        return self._grids[arcs, level]

    @cached_property
    def level(self) -> int:
        """The coarsest grid that follows the adaptive integrator well enough to rank plans."""
        random, count = np.random.default_rng(0), len(self.rules.names)
        needed = []
        for _ in range(5):
            modes = tuple(random.permutation(count)[np.arange(4) % count])
            plan = Plan(modes, random.dirichlet(np.ones(4)) * np.mean(self.rules.horizon))
            path = self.audit.simulate(plan)
            if not np.isfinite(path.states).all():
                continue
            tolerance = 1e-3 * np.abs(path.states).max(axis=0) + 1e-9
            for level in range(COARSE_LEVELS + 1):
                final = self.grid(4, level).values(modes, plan.durations).states
                if np.all(np.abs(final - path.states[-1]) <= tolerance):
                    break
            needed.append(level)
        return sorted(needed)[len(needed) // 2] if needed else 1

    def even(self, modes: Modes) -> Plan:
        """The sequence with equal durations, as far as the rules allow."""
        durations = np.full(len(modes), np.mean(self.rules.horizon) / len(modes))
        return Plan(modes, self.rules.fit(modes, durations))

    def scattered(self, modes: Modes, random: np.random.Generator) -> Plan:
        """The most promising of a few random choices of durations."""
        totals = random.uniform(*self.rules.horizon, size=(SCREENED, 1))
        choices = random.dirichlet(np.ones(len(modes)), SCREENED) * totals
        program = self._program(self.even(modes), self.level)
        trials = (program.trial(self.rules.fit(modes, durations)) for durations in choices)
        return min(trials, key=lambda trial: trial.rank).plan

    def solve(
        self, modes: Modes, stop: Stop = never, *, seed: int, starts: int = 1, attempts: int = 1
    ) -> Trial:
        """J of equation 15: the best of some local solves, the first from equal durations.

        It tries up to `starts` times, fewer once the minima found suggest that none is left
        (Boender and Rinnooy Kan's rule), and up to `attempts` times while no plan is feasible.
        The result depends on the seed and the sequence only.
        """
        random = np.random.default_rng([seed, *modes])
        trials = [self.optimise(self.even(modes), stop)]
        while len(modes) > 1 or self.rules.horizon[0] < self.rules.horizon[1]:
            minima = len({f"{t.cost:.4g}" if t.feasible else None for t in trials})
            if any(trial.feasible for trial in trials):
                wanted = min(starts, max(20, 2 * minima**2 + 3 * minima + 2))
            else:
                wanted = max(attempts, min(starts, 40))
            if len(trials) >= wanted or stop():
                break
            trials.append(self.optimise(self.scattered(modes, random), stop))
        return min(trials, key=lambda trial: trial.rank)

    def optimise(self, start: Plan, stop: Stop = never, level: int | None = None) -> Trial:
        """Optimise the durations from `start`, then drop the arcs that have shrunk to nothing."""
        tolerance = 1e-7 if level is None else 1e-11
        level = self.level if level is None else level
        trial = self._program(start, level).optimise(tolerance, stop)
        while trial.feasible and (shorter := self._without_empty_arcs(trial.plan)):
            again = self._program(shorter, level).optimise(tolerance, stop)
            worse = not again.feasible or again.cost > trial.cost + 1e-7 * abs(trial.cost)
            if worse and not self.rules.arcs_may_vanish:
                break
            trial = again
        return trial

    def refine(self, plan: Plan, stop: Stop = never, *, optimise: bool = True) -> Plan:
        """Halve the steps and solve again, until the adaptive integrator agrees with the grid.

        Without `optimise`, the durations move only as far as the constraints require. The plan
        that comes back may still fail its audit.
        """
        passed = None
        for level in range(self.level + 1, self.level + 1 + REFINEMENTS):
            if optimise:
                trial = self.optimise(plan, stop, level)
            else:
                trial = self._program(plan, level).project(1e-10, stop)
            plan = trial.plan.merged(1e-12 * self.rules.horizon[1])
            audit = self.audit(plan)
            passed = plan if audit.feasible else passed
            agrees = not optimise or abs(audit.objective - trial.cost) <= 1e-6 * abs(trial.cost)
            done = audit.max_violation <= TOLERANCE / 10 and (agrees or level > self.level + 3)
            if done or not trial.feasible or stop():
                break
        return passed or plan

    def _program(self, start: Plan, level: int) -> Durations:
        return Durations(self.grid(len(start.modes), level), self.rules, start)

    def _without_empty_arcs(self, plan: Plan) -> Plan | None:
        negligible = (1e-7 if self.rules.arcs_may_vanish else 1.001e-4) * self.rules.horizon[1]
        empty = plan.durations <= negligible
        one_by_one = np.eye(len(empty), dtype=bool)[empty]
        for dropped in (empty, *one_by_one):
            shorter = Plan(plan.modes, np.where(dropped, 0, plan.durations)).merged()
            if len(shorter.modes) < len(plan.modes) and self.rules.allows(shorter.modes):
                return shorter
        return None


def _compiled(functions: dict[str, ca.Function]) -> dict[str, ca.Function]:
    generator = ca.CodeGenerator("switched")
    for function in functions.values():
        generator.add(function)
    library = build_library([generator.dump()])
    try:  # The loader knows a library that is already open by its name.
        return {name: ca.external(name, library._name) for name in functions}
    except RuntimeError:
        raise CannotCompile("CasADi could not load the compiled library") from None
