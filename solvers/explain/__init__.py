"""Why there is no schedule. See docs/infeasibility.md."""

import math
from contextlib import suppress
from dataclasses import replace

from setpoint.solvers.contract import Outcome
from setpoint.solvers.explain.conflict import Narrowing
from setpoint.solvers.explain.system import Prover, System
from setpoint.solvers.explain.wording import describe
from setpoint.solvers.gradient.polish import GRACE_SECONDS
from setpoint.solvers.run import Run

PROOF_SECONDS = 2.0
"""For proving infeasibility, when the solver found no point and proved nothing."""
SECONDS = 20.0
"""For the whole explanation."""
UNEXPLAINED = "No schedule exists: the constraints{} conflict. They were not narrowed down further."


def explain(run: Run, outcome: Outcome) -> Outcome:
    """The outcome of a solve that found no point, with a proof and a reason if they can be had.

    A solver that finds nothing often uses all its time, so this may run a little past the limit.
    """
    if not outcome.proved and (run.interrupted or not run.program.constraints):
        return outcome
    if not outcome.proved and math.isfinite(run.bound) and not run.remaining():
        return outcome  # a global solver has just spent longer on the same question
    grace = min(GRACE_SECONDS, (run.deadline - run.began) / 4)
    searching = SECONDS if outcome.proved else min(PROOF_SECONDS, run.remaining() + grace / 2)
    run.deadline += grace
    prover = Prover(run)
    with run.stage(searching):
        system = prover.cheapest_proof(prover.whole)
    if system is None:
        return replace(outcome, message=UNEXPLAINED.format("")) if outcome.proved else outcome
    message = UNEXPLAINED.format("")
    with run.stage(SECONDS), suppress(KeyboardInterrupt):
        message = _reason(prover, system)
    return Outcome("infeasibility", "infeasible", message)


def _reason(prover: Prover, system: System) -> str:
    prover.share = 0.15  # so that one hard question cannot starve the rest
    narrowing = Narrowing(prover)
    prefix = narrowing.earliest(system)
    if conflict := narrowing.find(prefix):
        return describe(prover.program, conflict)
    last = narrowing.steps[prefix.kept].max()
    until = f" up to {prover.program.problem.step_label(int(last))}" if last >= 0 else ""
    return UNEXPLAINED.format(until)
