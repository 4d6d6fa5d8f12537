"""Bonmin, from CasADi: branch and bound over IPOPT. See docs/solvers/bonmin.md."""

import json
import os
import pickle
import re
import signal
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from pydantic import Field

from setpoint.formulations.problem import Feature
from setpoint.solvers.contract import LARGE_MODEL, Options, Outcome, Solver
from setpoint.solvers.gradient.repair import repair_near_miss
from setpoint.solvers.run import Run

POLL_SECONDS = 0.05
GRACE_SECONDS = 0.6
"""How long Bonmin has to report its point, once it is told to stop."""
PROGRESS = re.compile(r"Cbc0010I After (\d+) nodes.* best possible (\S+)")
TOTAL = re.compile(r"Cbc000[15]I .* and (\d+) nodes")
ENDINGS = {
    "SUCCESS": ("search complete", ""),
    "LIMIT_EXCEEDED": ("nodes", ""),
    "INFEASIBLE": ("local infeasibility", "Bonmin proves this only for a model declared convex."),
    "CONTINUOUS_UNBOUNDED": ("divergence", "Its iterates grew without limit: it may be unbounded."),
}


class BonminOptions(Options):
    convex: bool = Field(
        False,
        description="You declare the model convex, integers aside. Only then is there a bound.",
    )
    nodes: int = Field(2**31 - 1, ge=0, lt=2**31, description="Limit on nodes of the search tree.")


class _Log:
    """What Bonmin has written so far."""

    def __init__(self) -> None:
        self.nodes, self.bound = 1, -np.inf
        self.end: tuple[str, float, list[float]] = ("", np.inf, [])

    def follow(self, lines: Iterable[bytes]) -> None:
        for line in (raw.decode(errors="replace") for raw in lines):
            if found := PROGRESS.match(line):
                printed = float(found[2])
                if abs(printed) < 1e20:
                    self.bound = printed - 1e-7 * abs(printed)  # it is rounded to eight digits
            if found := found or TOTAL.match(line):
                self.nodes = max(1, int(found[1]))
            if line.startswith("END ") and line.endswith("\n"):
                self.end = json.loads(line[4:])


def solve(run: Run, options: BonminOptions) -> Outcome:
    program, size = run.program, len(run.program.vars)
    if not size:
        run.offer(program.initial)
        return Outcome("search complete")
    # A kink held by an equation, t**2 == e**2, is not convex even where the model is.
    certain = options.convex and not np.isfinite(program.smooth.lower[size:]).any()
    log, stopped = _run_worker(_job(run, options), run, certain)
    run.evaluations += log.nodes
    status, cost, x = log.end
    if abs(cost) < 1e20:
        run.offer(program.tidy(np.array(x[:size]) * program.scaling.columns))
        repair_near_miss(run)
    if stopped or (status == "LIMIT_EXCEEDED" and not run.remaining()):
        return Outcome(run.stop_reason() or "time limit")
    if certain and status == "INFEASIBLE":
        return Outcome("infeasibility", "infeasible")
    if certain and status == "SUCCESS" and abs(cost) < 1e20:
        _prove(run, cost - (0.9 * run.gap * abs(cost) if program.integer.any() else 0.0))
    failure = "solver failure", "Bonmin gave up. Start values or tighter bounds may help."
    reason, message = ENDINGS.get(status, failure)
    if run.best is not None and status != "CONTINUOUS_UNBOUNDED":
        nested = "There is no bound: Bonmin sees a nested abs, min or max as nonconvex."
        message = nested if options.convex and not certain else ""
    return Outcome("gap" if run.gap_is_closed() else reason, message=message)


def _prove(run: Run, bound: float) -> None:
    scaling = run.program.scaling
    run.prove(bound * scaling.cost - scaling.cost_margin)


def _job(run: Run, options: BonminOptions) -> bytes:
    program, smooth = run.program, run.program.smooth.scaled()
    start = next(x for x in (run.best, run.start, program.initial) if x is not None)
    gap = 0.9 * run.gap
    settings: dict[str, Any] = {
        "discrete": np.pad(program.integer, (0, len(smooth.lower) - len(start))).tolist(),
        **dict.fromkeys(("print_time", "error_on_fail", "calc_multipliers", "calc_lam_p"), False),
        "show_eval_warnings": False,
        "bonmin": {
            "algorithm": "B-BB",
            "print_level": 0,
            "constr_viol_tol": 1e-7,
            "fixed_variable_treatment": "relax_bounds",  # else a node may have too few variables
            "heuristic_dive_MIP_fractional": "no",  # it heeds neither time limit nor Ctrl-C
            "heuristic_dive_fractional": "yes",
            # Dropping a node that IPOPT fails on is a gamble, which a bound cannot afford.
            "nlp_failure_behavior": "stop" if options.convex else "fathom",
            "time_limit": min(max(run.remaining(), 1e-3), 1e10),
            "node_limit": options.nodes,
            "allowable_fraction_gap": gap / (1 + gap),  # of the larger of cost and bound
            "cutoff_decr": 0.0,
            "integer_tolerance": 1e-7,
            "random_generator_seed": run.seed % 2**31,
            "bb_log_interval": 10,
        },
    }
    inputs, outputs = [smooth.x, ca.SX(0, 1)], [smooth.cost, smooth.rows]
    function = ca.Function("nlp", inputs, outputs, ["x", "p"], ["f", "g"])
    arguments = {
        "x0": smooth.lift(start),
        "lbx": smooth.lower,
        "ubx": smooth.upper,
        "lbg": smooth.row_lower,
        "ubg": smooth.row_upper,
    }
    return pickle.dumps((function.serialize(), settings, arguments))


def _run_worker(job: bytes, run: Run, certain: bool) -> tuple[_Log, bool]:
    """Bonmin's log, and whether it had to be stopped."""
    command = [sys.executable, "-P", "-u", str(Path(__file__).with_name("worker.py"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    log = _Log()
    worker: Any = subprocess.Popen(command, start_new_session=True, **pipes)  # type: ignore[call-overload]
    with worker, ThreadPoolExecutor(1) as pool:
        try:
            reading = pool.submit(log.follow, worker.stdout)
            with suppress(BrokenPipeError), worker.stdin:
                worker.stdin.write(job)
            while wait([reading], POLL_SECONDS).not_done and not run.stop_reason():
                if certain:  # an interrupted node passes for infeasible, so later bounds are void
                    _prove(run, log.bound)
            if stopped := not reading.done():
                if os.name == "posix":
                    worker.send_signal(signal.SIGINT)
                wait([reading], GRACE_SECONDS)
            elif certain:
                _prove(run, log.bound)
        finally:
            worker.kill()
    return log, stopped


SOLVER = Solver(
    "bonmin",
    "Branch and bound over IPOPT (proves a bound if you declare the model convex)",
    solve,
    frozenset({Feature.INTEGER, Feature.NONLINEAR}),
    BonminOptions,
    apart_from=LARGE_MODEL,
)
