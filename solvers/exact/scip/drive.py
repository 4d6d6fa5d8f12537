"""Running SCIP under a run's time limit and Ctrl-C."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

from pyscipopt import SCIP_STAGE

from setpoint.formulations import InputError, suggest
from setpoint.solvers.run import Run

POLL_SECONDS = 0.05
SETTINGS = {
    "misc/catchctrlc": False,
    "expr/pow/expandmaxexponent": 1,  # multiplied out, a square is no longer seen to be positive
    # With these two at their defaults, SCIP asks SoPlex for tolerances below 1e-10, and SoPlex
    # complains on standard error whatever the verbosity.
    "constraints/nonlinear/tightenlpfeastol": False,
    "propagating/obbt/dualfeastol": 1e-6,
}


def optimize(
    model: Any,
    run: Run,
    parameters: Mapping[str, Any] | None = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> str:
    """Solve a `pyscipopt.Model`, and give SCIP's status, or "error".

    SCIP works in a second thread, because Python handles Ctrl-C only between its own instructions.
    This thread calls `meanwhile`, which stops SCIP by returning something true.
    """
    model.setParams(SETTINGS)
    if not run.program.row_is_linear.all():
        # SoPlex's own presolve stumbles on relaxed nonlinear rows, and says so on standard error.
        model.setParam("lp/presolving", False)
    model.setParam("limits/time", min(run.remaining(), 1e20))
    model.setParam("randomization/randomseedshift", run.seed % 2**30)
    for name, value in (parameters or {}).items():
        _set(model, name, value)
    solving = _threads(os.getpid()).submit(model.optimizeNogil)
    try:
        while wait([solving], POLL_SECONDS).not_done:
            if meanwhile() or run.stop_reason() == "interrupt" or not run.remaining():
                break
    finally:
        while not solving.done():
            if model.getStage() in (SCIP_STAGE.PRESOLVING, SCIP_STAGE.SOLVING):
                model.interruptSolve()
            wait([solving], POLL_SECONDS)
    meanwhile()
    return "error" if solving.exception() else model.getStatus()


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """A process keeps its threads: SCIP's CppAD crashes once 64 different ones have used it."""
    return ThreadPoolExecutor(16, thread_name_prefix="scip")


def _set(model: Any, name: str, value: Any) -> None:
    try:
        model.setParam(name, value)
    except LookupError:
        hint = suggest(name, model.getParams())
        raise InputError(f"SCIP has no parameter {name!r}. {hint}") from None
    except (ValueError, TypeError, OverflowError):
        now = model.getParam(name)
        raise InputError(f"SCIP's {name} cannot be {value!r}. Its default is {now!r}.") from None
