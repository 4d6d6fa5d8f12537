"""The discrete filled function method (Woon, Rehbock and Loxton 2012, section 3)."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from setpoint.formulations import InputError
from setpoint.formulations.problem import Feature, Snapshot
from setpoint.formulations.program import Program
from setpoint.formulations.switched.plan import Modes, without_repeats
from setpoint.solvers.contract import LARGE_MODEL, Options, Outcome, Solver
from setpoint.solvers.run import Run
from setpoint.solvers.switched.filled_function.integers import IntegerObjective, integer_box
from setpoint.solvers.switched.filled_function.method import FilledFunctionMethod, Point, high_cost
from setpoint.solvers.switched.subproblems import Subproblems, on_subproblems, starts_for


class FilledFunctionOptions(Options):
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "refined": {},
        "paper": {"starts": 1, "insert_modes": False},
    }

    preset: str = Field("refined", description="paper turns off what the paper does not have.")
    initial: list[int] | None = Field(
        None, description="v0: a mode for each arc, from 1, or a value for each integer variable."
    )
    attempts: int = Field(5, ge=1, description="Starts before a subproblem counts as infeasible.")
    starts: int | None = Field(
        None,
        ge=1,
        description="Starts for each subproblem. By default more where sequences are few.",
    )
    insert_modes: bool = Field(
        True, description="The descent may insert a mode anywhere, by moving an unused arc."
    )
    evaluations: int | None = Field(None, ge=1, description="Stop after this many subproblems.")
    c: float = Field(0.5, gt=0, le=1, description="c of eq. 16.")
    omega: float = Field(1, gt=0, description="Omega of eq. 16.")
    mu: float = Field(0.1, gt=0, lt=1, description="The first mu.")
    mu_factor: float = Field(0.1, gt=0, lt=1, description="Reduces mu in step 5b.")
    rho: float = Field(0.1, gt=0, description="The first rho.")
    rho_factor: float = Field(0.1, gt=0, lt=1, description="Reduces rho in step 6.")
    rho_min: float = Field(0.001, gt=0, description="The search ends below this rho.")


class _Stopped(Exception):
    pass


def _search(
    run: Run,
    options: FilledFunctionOptions,
    j: Callable[[Point], float],
    box: tuple[Point, Point],
    start: Point,
    tolerance: float,
    synonyms: Callable[[Point], Iterable[Point]] = lambda v: (),
) -> Outcome:
    """Run Algorithm 2 on `j`, with a look-up table, within the run's limits."""
    table: dict[Point, float] = {}
    before = run.evaluations

    def look_up(v: Point) -> float:
        if reason := run.stop_reason():
            raise _Stopped(reason)
        if v not in table:
            if run.evaluations >= (options.evaluations or np.inf):
                raise _Stopped("evaluations")
            table[v] = j(v)
        return table[v]

    method = FilledFunctionMethod(look_up, *box, options, tolerance, synonyms)
    try:
        method.minimise(start)
        reason = "no improvement"
    except _Stopped as stop:
        reason = str(stop)
    run.details |= {
        "objective_evaluations": run.evaluations - before,
        "filled_evaluations": method.filled_evaluations,
        "points_visited": len(table),
        "local_minima": [
            {"point": list(v), "objective": run.snapshot.sense * value}
            for v, value in method.minima
            if value < high_cost(0)
        ],
        "mu": method.mu,
        "rho": method.rho,
    }
    return Outcome(reason)


def search_sequences(
    subproblems: Subproblems, options: FilledFunctionOptions, start: Modes | None = None
) -> Outcome:
    """Problem C2. Sequences that differ only by repeated modes are one subproblem."""
    rules, run = subproblems.rules, subproblems.run
    box = (1,) * rules.arcs, (len(rules.names),) * rules.arcs

    starts = options.starts or starts_for(max(map(rules.count, range(1, rules.arcs + 1))))

    def j(v: Point) -> float:
        modes = without_repeats(mode - 1 for mode in v)
        if not rules.allows(modes):
            barred = sum(not rules.may_follow[pair] for pair in pairwise(modes))
            return high_cost(1e10 * (1 + barred + (not rules.may_begin[modes[0]])))
        subproblems.solve([modes], starts=starts, attempts=options.attempts)
        if modes not in subproblems.table:
            raise _Stopped(run.stop_reason())
        trial = subproblems.table[modes]
        return trial.cost if trial.feasible else high_cost(0)

    def synonyms(v: Point) -> Iterator[Point]:
        """The modes that the solution of `v` really uses, with each in turn repeated to length."""
        trial = subproblems.table.get(without_repeats(mode - 1 for mode in v))
        used = tuple(mode + 1 for mode in trial.plan.modes) if trial and trial.feasible else ()
        for k, mode in enumerate(used if options.insert_modes else ()):
            yield (*used[:k], *[mode] * (rules.arcs - len(used)), *used[k:])

    given = subproblems.start()
    modes = start or (given.modes if given else rules.draw(run.rng))
    stretched = tuple(modes[arc * len(modes) // rules.arcs] + 1 for arc in range(rules.arcs))
    return _search(run, options, j, box, _initial(options, box) or stretched, 1e-6, synonyms)


def _initial(options: FilledFunctionOptions, box: tuple[Point, Point]) -> Point | None:
    if options.initial is None:
        return None
    place = "Options of filled-function, initial"
    if len(options.initial) != len(box[0]):
        raise InputError(f"{place}: give {len(box[0])} values, not {len(options.initial)}.")
    for k, (value, low, high) in enumerate(zip(options.initial, *box, strict=True), start=1):
        if not low <= value <= high:
            raise InputError(f"{place}: value {k} is {value}, but must be from {low} to {high}.")
    return tuple(options.initial)


def solve(run: Run, options: FilledFunctionOptions) -> Outcome:
    if not isinstance(run.snapshot, Program):
        return on_subproblems(search_sequences)(run, options)
    j = IntegerObjective(run, options.starts or 1, options.attempts)
    start = _initial(options, j.box) or j.first_point()
    return _search(run, options, j, j.box, start, j.tolerance)


def _objection(snapshot: Snapshot) -> str | None:
    if not isinstance(snapshot, Program):
        return None
    if not snapshot.integer.any():
        return "it has no integer variables"
    bounded = np.isfinite(integer_box(snapshot)).all(axis=0)
    for index in np.flatnonzero(snapshot.integer)[~bounded]:
        return f"the integer variable {snapshot.vars[index].name} has no finite bounds"
    return None


SOLVER = Solver(
    "filled-function",
    "Discrete filled function method, for switching sequences and bounded integers",
    solve,
    frozenset(Feature),
    FilledFunctionOptions,
    _objection,
    apart_from=LARGE_MODEL,
)
