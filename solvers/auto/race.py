"""Routes that run side by side, share their points, and get time according to their progress."""

import math
import time
from collections import deque
from dataclasses import dataclass, field

from numpy.typing import NDArray

from setpoint.formulations import InputError
from setpoint.formulations.fitness.kernel import cores
from setpoint.formulations.problem import Feature
from setpoint.solvers.auto import routes
from setpoint.solvers.auto.routes import LAST_RESORT, REFUSAL, SCOUT
from setpoint.solvers.contract import Outcome
from setpoint.solvers.execute.branch import Work
from setpoint.solvers.execute.claims import bound_stands, checked, refuted
from setpoint.solvers.execute.worker import Worker, listen, stop
from setpoint.solvers.run import Run

HEAD_START = 1.0
"""Seconds, or a tenth of the time, that the first route runs alone. Short solves then repeat."""
OPERATIONS_PER_SECOND = 10_000
"""A large model gets a longer head start, since another route would take as long to set up."""
LATE = 0.25
"""The share of the time after which nothing is put off any longer."""
TRIAL_SECONDS = 6.0
"""How long a route that joins runs before its progress is judged. The first gets half."""
WINDOW_SECONDS = 2.0
"""Of a route's own time, over which its progress is measured."""
IDLE_SHARE = 0.1
"""Of the time, for a route that is behind and not catching up."""
TURN_SECONDS = 0.25
WIDE_GAP = 0.05
"""Beyond this, the best schedule may be poor enough for a heuristic to beat it."""


@dataclass
class Route:
    name: str
    worker: Worker
    joined: bool
    """Whether another route was running when it started."""
    seconds: float = 0.0
    """How long it has run."""
    credit: float = 0.0
    """The time that it is owed."""
    paused: bool = False
    marks: deque[tuple[float, float, int]] = field(default_factory=deque)
    """Its seconds, bound and count of improvements, over the last window."""

    def has_run(self, seconds: float) -> None:
        self.seconds += seconds
        self.marks.append((self.seconds, self.worker.bound, self.worker.improvements))
        while self.marks[0][0] < self.seconds - WINDOW_SECONDS:
            self.marks.popleft()

    def is_promising(self, run: Run) -> bool:
        """Whether it still finds points, or at its present pace will take the lead in time."""
        if self.seconds < (TRIAL_SECONDS if self.joined else TRIAL_SECONDS / 2):
            return True
        _, bound, improvements = self.marks[0]
        pace = (self.worker.bound - bound) / WINDOW_SECONDS
        catches_up = self.worker.bound + pace * run.remaining() / 2 >= run.bound
        return catches_up or self.worker.improvements > improvements


class Race:
    def __init__(self, run: Run) -> None:
        self.run, self.program = run, run.program
        self._waiting = routes.provers(self.program)
        self._running: list[Route] = []
        self._started: list[Route] = []
        self._tried: list[str] = []
        self._reasons = (
            [] if Feature.NONLINEAR in self.program.features else ["the model is linear"]
        )
        self._outcome = Outcome("solver failure")
        self._began = self._judged = time.perf_counter()
        self._seconds = run.remaining()
        set_up = min(self.program.operations / OPERATIONS_PER_SECOND, LATE * self._seconds)
        self._head_start = max(min(HEAD_START, self._seconds / 10), set_up)
        self._shown: NDArray | None = None

    def finish(self) -> Outcome:
        """Run until the gap is closed, a claim is confirmed, a limit is met or no route is left."""
        try:
            self._offer_rule()
            return self._race()
        finally:
            for route in self._started:
                route.worker.end()
            because = "; ".join(self._reasons) or "it can bound every nonlinear term"
            self.run.details |= {"route": self._names(), "chosen_because": because}

    def _names(self) -> str:
        """As in: piecewise and scip, then de-sqp."""
        links: dict[str, str] = {}
        for route in self._started:
            links.setdefault(route.name, (" and " if route.joined else ", then ") * bool(links))
        return "".join(link + name for name, link in links.items())

    def _offer_rule(self) -> None:
        if (x := self.program.by_rule()) is not None:
            self.run.offer(x)
            self.run.near_miss = None

    def _race(self) -> Outcome:
        run = self.run
        while not (reason := run.stop_reason()):
            self._start_what_is_due()
            if not self._running:
                return self._outcome
            listen(route.worker for route in self._running)
            for route in [route for route in self._running if route.worker.outcome]:
                if self._retire(route).proved:
                    return self._outcome
            self._drop_false_bounds()
            self._share_best()
            self._give_turns()
        # A route that closed the gap alone may still polish its point, and state its multipliers.
        if reason == "gap" and len(self._running) == 1:
            worker = self._running[0].worker
            with run.stage(HEAD_START):
                while not worker.outcome and run.remaining() and not run.interrupted:
                    listen([worker])
        if reason != "gap":
            stop([route.worker for route in self._running], reason)
        self._drop_false_bounds()
        return Outcome(run.stop_reason() or reason)

    # Starting and retiring

    def _start_what_is_due(self) -> None:
        run, elapsed = self.run, time.perf_counter() - self._began
        names = self._tried
        if not self._running:
            if self._waiting:
                self._start(self._waiting.pop(0))
            elif LAST_RESORT not in names and (run.best is None or math.isinf(run.bound)):
                self._start(LAST_RESORT)
            return
        # On one core, a route that joins takes the time that the first needs for a first point.
        alone = min(TRIAL_SECONDS / 2, 2 / 3 * self._seconds)
        if cores() == 1 and self._head_start <= HEAD_START and elapsed < alone:
            return
        gap, late = run.gap_between(run.cost, run.bound), LATE * self._seconds
        if not self.program.has_encoding:
            needed = run.best is None and elapsed > 2 * late
        elif run.best is None:
            needed = elapsed > self._head_start or self._head_start > HEAD_START
        else:
            needed = gap > WIDE_GAP and elapsed > late
        if needed and SCOUT not in names:
            self._start(SCOUT)
        # A first route that is nearly there keeps the cores to itself for longer.
        due = (
            self._head_start if gap > WIDE_GAP else max(self._head_start, min(late, TRIAL_SECONDS))
        )
        if run.best is None and not self.program.has_encoding:
            due = min(due, HEAD_START)
        scouting = any(route.name == SCOUT for route in self._running)
        if self._waiting and elapsed > due and not (scouting and cores() < 3):
            self._start(self._waiting.pop(0))
        elif elapsed > due and cores() > 1 and self._only_scip_is_left():
            self._start("scip", variant=True)  # the time that it takes depends much on its seed

    def _only_scip_is_left(self) -> bool:
        running = [route.name for route in self._running]
        return running == ["scip"] and self._tried.count("scip") == 1

    def _start(self, name: str, variant: bool = False) -> None:
        worker = Worker(self.run, _guarded(routes.work_of(name, variant)))
        route = Route(name, worker, joined=bool(self._running))
        self._running.append(route)
        self._started.append(route)
        self._tried.append(name)

    def _retire(self, route: Route) -> Outcome:
        outcome = route.worker.outcome
        assert outcome is not None
        self._running.remove(route)
        route.worker.end()
        if outcome.stopped_by == REFUSAL:
            self._started.remove(route)
            self._reasons.append(f"{route.name} does not take the model ({outcome.message})")
            return outcome
        if route.name == SCOUT:
            return outcome
        if outcome.proved:
            with self.run.stage(self.run.remaining() / 2):
                outcome = checked(self.run, outcome, route.name)
            if not outcome.proved:
                route.worker.bound = -math.inf
                self._restate_bound()
        if not (outcome.proved or self.run.stop_reason()):
            cause = (
                outcome.message if outcome.stopped_by == "solver failure" else outcome.stopped_by
            )
            self._reasons.append(f"{route.name} ended early ({cause})")
        self._outcome = outcome
        return outcome

    # Sharing

    def _drop_false_bounds(self) -> None:
        """A route whose bound a point refutes is out, and the race goes on without its bounds."""
        self._restate_bound()  # a route may have withdrawn its own
        while not bound_stands(self.run):
            route = max(self._started, key=lambda route: route.worker.bound)
            if route in self._running:
                self._running.remove(route)
            route.worker.end()
            route.worker.bound = -math.inf
            self.run.details.pop("bound_by", None)
            self._outcome = refuted(self.run, route.name)
            self._reasons.append(f"a schedule contradicted the bound of {route.name}")
            self._restate_bound()

    def _restate_bound(self) -> None:
        bound = max((route.worker.bound for route in self._started), default=-math.inf)
        if bound != self.run.bound:
            self.run.retract(bound)

    def _share_best(self) -> None:
        if self.run.best is not None and self.run.best is not self._shown:
            self._shown = self.run.best
            for route in self._running:
                route.worker.show(self._shown)

    def _give_turns(self) -> None:
        """The route with the best bound runs. The others join it as far as they show promise."""
        now = time.perf_counter()
        elapsed = now - self._judged
        if elapsed < TURN_SECONDS or not self._running:
            return
        self._judged = now
        leader = max(self._running, key=lambda route: route.worker.bound)
        others = [route for route in self._running if route is not leader]
        for route in self._running:
            if not route.paused:
                route.has_run(elapsed)
        for route in others:
            share = 1.0 if cores() > 2 or route.is_promising(self.run) else IDLE_SHARE
            share /= 1 + len(others) if cores() == 1 else 1
            route.credit += (share - (not route.paused)) * elapsed
            route.paused = route.credit < 0 and share < 1
        leader.paused = cores() == 1 and not all(route.paused for route in others)
        for route in self._running:
            route.worker.pause(route.paused)


def _guarded(work: Work) -> Work:
    """A route's error ends that route alone, unless it is the user's to mend."""

    def guarded(run: Run) -> Outcome:
        try:
            return work(run)
        except InputError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            return Outcome("solver failure", message=cause)

    return guarded
