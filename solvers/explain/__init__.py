"""Why there is no schedule. See docs/infeasibility.md."""

import math
from contextlib import suppress

from setpoint.solvers.contract import Outcome
from setpoint.solvers.execute.claims import checked
from setpoint.solvers.execute.worker import apart
from setpoint.solvers.explain.conflict import Narrowing
from setpoint.solvers.explain.system import Level, Prover
from setpoint.solvers.explain.wording import describe
from setpoint.solvers.run import Run

PROOF_SECONDS = 2.0
"""For proving infeasibility, when the solver found no point and proved nothing."""
SECONDS = 20.0
"""For the whole explanation."""
GRACE_SECONDS = 0.4
"""How long past the time limit both may take, since a solver that finds nothing uses all of it."""
UNEXPLAINED = "No schedule exists: the constraints{} conflict. They were not narrowed down further."


def explain(run: Run, outcome: Outcome) -> Outcome:
    """The outcome of a solve that found no point, with a proof and a reason if they can be had."""
    if not outcome.proved and (run.interrupted or not run.program.constraints):
        return outcome
    if not outcome.proved and math.isfinite(run.bound) and not run.remaining():
        return outcome  # a global solver has just spent longer on the same question
    run.deadline += min(GRACE_SECONDS, (run.deadline - run.began) / 4)
    if not outcome.proved:
        with run.stage(PROOF_SECONDS):
            proof = apart(run, _prove, run.program)
        with run.stage(SECONDS):
            proof = checked(run, proof, proof.message)
        if not proof.proved:
            return outcome
    reason = Outcome("no proof")
    with run.stage(SECONDS), suppress(KeyboardInterrupt):
        if not run.stop_reason():
            reason = apart(run, _reason, run.program)
    return (
        reason if reason.proved else Outcome("infeasibility", "infeasible", UNEXPLAINED.format(""))
    )


def _prove(run: Run) -> Outcome:
    """A claim of infeasibility, with the name of the library that makes it as its message."""
    prover = Prover(run)
    if (system := prover.cheapest_proof(prover.whole)) is None:
        return Outcome("no proof")
    return Outcome(
        "infeasibility", "infeasible", "scip" if system.level == Level.NONLINEAR else "highs"
    )


def _reason(run: Run) -> Outcome:
    prover = Prover(run)
    if (system := prover.cheapest_proof(prover.whole)) is None:
        return Outcome("no proof")
    prover.share = 0.15  # so that one hard question cannot starve the rest
    narrowing = Narrowing(prover)
    prefix = narrowing.earliest(system)
    if conflict := narrowing.find(prefix):
        return Outcome("infeasibility", "infeasible", describe(prover.program, conflict))
    last = narrowing.steps[prefix.kept].max()
    until = f" up to {prover.program.problem.step_label(int(last))}" if last >= 0 else ""
    return Outcome("infeasibility", "infeasible", UNEXPLAINED.format(until))
