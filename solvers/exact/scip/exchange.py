"""Points and bounds that pass between SCIP, which has a thread of its own, and the run."""

import math
from collections import deque
from typing import Any

from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_RESULT, Eventhdlr, Heur

from setpoint.solvers.exact.scip.forms import HUGE
from setpoint.solvers.exact.scip.model import ScipModel
from setpoint.solvers.gradient.repair import offer_repaired
from setpoint.solvers.run import Run


class Exchange(Eventhdlr):
    """Collects in SCIP's thread, and deals with the run in the caller's."""

    def __init__(
        self, built: ScipModel, run: Run, patience: float | None, take_points: bool
    ) -> None:
        self.built, self.run = built, run
        self.gave_up, self._takes_points = False, take_points
        self._give_up_at = run.seconds() + (patience or math.inf)
        self._found: deque[Any] = deque(maxlen=3)
        self._bound = -math.inf
        self._known = run.best
        self._suggestions = _Suggestions()
        built.scip.includeEventhdlr(self, "exchange", "Passes on points and bounds")
        timing = SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE
        built.scip.includeHeur(
            self._suggestions, "suggestions", "Other solvers' points", "=", timingmask=timing
        )
        start = run.start if run.best is None else run.best
        if take_points and start is not None and (values := built.values_at(start)):
            built.scip.addSol(_solution(built.scip, values))  # SCIP drops it if it is infeasible

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.GAPUPDATED, self)

    def eventexec(self, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            self._found.append(self.built.read(self.model.getBestSol()))
        else:
            self._bound = self.model.getDualbound()

    def prove(self, bound: float) -> None:
        """Pass on one of SCIP's bounds, unless its arithmetic may have failed it."""
        scaling = self.built.scaling
        if abs(bound) < HUGE and not self.built.is_unsound:
            self.run.prove(bound * scaling.cost - scaling.cost_margin)

    def pass_on(self) -> bool:
        """Tells whether SCIP should stop."""
        run, bound = self.run, self._bound
        reason = run.stop_reason()
        if self._takes_points and run.best is not None and run.best is not self._known:
            self._suggestions.waiting.append(self.built.values_at(run.best))
        while self._found:
            offer_repaired(run, self._found.popleft())
        self._known = run.best
        if bound - run.bound / self.built.scaling.cost > 1e-6 * abs(bound):
            self.prove(bound)
        self.gave_up = bound < -HUGE and run.seconds() > self._give_up_at
        return self.gave_up or reason in ("interrupt", "time limit")


class _Suggestions(Heur):
    def __init__(self) -> None:
        self.waiting: deque[list[tuple[Any, float]]] = deque(maxlen=1)

    def heurexec(self, timing: Any, infeasible: bool) -> dict[str, Any]:
        if not self.waiting or not (values := self.waiting.popleft()):
            return {"result": SCIP_RESULT.DIDNOTRUN}
        taken = self.model.trySol(_solution(self.model, values, self), printreason=False)
        return {"result": SCIP_RESULT.FOUNDSOL if taken else SCIP_RESULT.DIDNOTFIND}


def _solution(model: Any, values: list[tuple[Any, float]], source: Heur | None = None) -> Any:
    solution = model.createOrigSol(source)
    for var, value in values:
        model.setSolVal(solution, var, value)
    return solution
