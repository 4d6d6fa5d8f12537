"""What every solver of switched systems shares: the look-up table, the polish and the ending."""

import time
from collections.abc import Callable, Iterable
from typing import Any

from setpoint.formulations.problem import Snapshot
from setpoint.formulations.switched import SwitchedSnapshot
from setpoint.formulations.switched.durations import Trial
from setpoint.formulations.switched.plan import Modes, Plan
from setpoint.solvers.contract import Outcome
from setpoint.solvers.run import Run
from setpoint.solvers.switched.workers import Job, Workers

GRACE_SECONDS = 1.0  # past the time limit, to refine a plan rather than lose it
SPARE_STARTS = 300  # shared among the sequences of one length, if they are few
FINALISTS = 3  # the coarse grid may rank close plans wrongly


class Subproblems:
    """Solves lower-level problems for a run, counts them, and offers the run the best plans."""

    def __init__(self, run: Run, workers: int | None = None) -> None:
        assert isinstance(run.snapshot, SwitchedSnapshot)
        self.run, self.rules, self.lower_level = run, run.snapshot.rules, run.snapshot.lower_level
        run.details["kernel"] = self.lower_level.description
        self.table: dict[Modes, Trial] = {}
        """J for each sequence solved afresh."""
        self.found: dict[Modes, Trial] = {}
        """The best result that ended in each sequence, from any start."""
        self.best: Trial | None = None
        self.workers = Workers(self.lower_level, run.stop_reason, workers)
        self._polished: set[Trial] = set()
        self._offered = float("inf")  # the coarse cost of the run's best plan

    def solve(self, jobs: Iterable[Job], *, starts: int = 1, attempts: int = 1) -> list[Trial]:
        """Solve the sequences that the table lacks, and optimise plans from where they are."""
        new = [job for job in jobs if job not in self.table]
        settings = {"seed": self.run.seed, "starts": starts, "attempts": attempts}
        trials = []
        for job, trial in self.workers.solve(new, **settings):
            self.run.evaluations += 1
            trials.append(trial)
            if not isinstance(job, Plan):
                self.table[job] = trial
            if trial.rank <= self.found.get(trial.plan.modes, trial).rank:
                self.found[trial.plan.modes] = trial
            if self.best is None or trial.rank < self.best.rank:
                self.best = trial
        leader = min(trials, key=lambda trial: trial.rank, default=None)
        if leader and leader.cost < self._offered - 1e-6 * abs(leader.cost):
            self._polish(leader)
        return trials

    def start(self) -> Plan | None:
        """The user's starting plan, if its sequence is allowed."""
        plan = None if self.run.start is None else Plan.at(self.run.start).merged()
        return plan if plan and self.rules.allows(plan.modes) else None

    def finish(self, outcome: Outcome) -> Outcome:
        """Polish the best few plans. If none passes the audit, say what the nearest one breaks."""
        ranked = sorted(self.found.values(), key=lambda trial: trial.rank)
        for place, trial in enumerate(ranked[: 5 * FINALISTS]):
            close = place < FINALISTS and trial.cost <= self._offered + 1e-3 * abs(trial.cost)
            if (close or self.run.best is None) and not self.run.stop_reason():
                self._polish(trial)
        reason = self.run.stop_reason() or outcome.stopped_by
        if self.run.best is not None or not ranked:
            return Outcome(reason, message=outcome.message)
        nearest = ranked[0].plan
        broken = self.lower_level.audit(nearest).violations
        worst = max(
            broken, key=lambda violation: violation.amount, default="the grid is too coarse."
        )
        modes = [mode + 1 for mode in nearest.merged().modes]
        return Outcome(reason, message=f"In the nearest plan, with modes {modes}, {worst}")

    def _polish(self, trial: Trial) -> None:
        if trial in self._polished or not trial.feasible:
            return
        self._polished.add(trial)
        now = time.perf_counter()
        until = (now if self.run.stop_reason() else self.run.deadline) + GRACE_SECONDS

        def stop() -> bool:
            return time.perf_counter() > until

        if self.run.offer(self.lower_level.refine(trial.plan, stop).point(self.rules.arcs)):
            self._offered = min(self._offered, trial.cost)


def on_subproblems(method: Callable[[Subproblems, Any], Outcome]) -> Callable[..., Outcome]:
    """A solver's function, from a method that only chooses which subproblems to solve."""

    def solve(run: Run, options: Any = None) -> Outcome:
        assert isinstance(run.snapshot, SwitchedSnapshot)
        if reason := run.snapshot.rules.contradiction():
            return Outcome("infeasibility", "infeasible", f"No plan exists: {reason}.")
        subproblems = Subproblems(run, getattr(options, "workers", None))
        try:
            if start := subproblems.start():
                subproblems.solve([start])
            outcome = method(subproblems, options)
        finally:
            subproblems.workers.close()
        if not (subproblems.found or outcome.message or run.stop_reason()):
            return Outcome(
                outcome.stopped_by, message="No sequence tried keeps the switching rules."
            )
        return subproblems.finish(outcome)

    return solve


def starts_for(sequences: int) -> int:
    """How many starts each of so many sequences can have."""
    return max(1, SPARE_STARTS // max(1, sequences))


def only_switched(snapshot: Snapshot) -> str | None:
    """The objection of a solver that needs modes and durations."""
    return None if isinstance(snapshot, SwitchedSnapshot) else "it is not a switched system"
