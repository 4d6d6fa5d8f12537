"""The search that `auto` runs on a switched system.

Its backbone is a ladder over the number of arcs. A rung takes every sequence while they are few,
and adds arcs to the best plans of the rungs below. The ladder does not depend on the switch limit,
so a higher limit passes through every plan that it finds under a lower one.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from setpoint.formulations.switched.durations import Trial
from setpoint.formulations.switched.plan import Modes, Plan, Rules
from setpoint.solvers.contract import Outcome
from setpoint.solvers.switched.filled_function import FilledFunctionOptions, search_sequences
from setpoint.solvers.switched.rounding import RoundingOptions, relax_and_round
from setpoint.solvers.switched.subproblems import Subproblems, on_subproblems, starts_for

ENUMERATED_ARCS = 6400  # a rung is enumerated if its sequences hold no more arcs than this
RUNGS = 13
BEAM = 3  # plans of each length that are grown
QUICK_SUBPROBLEMS = 300
FILLED_SUBPROBLEMS = 200


def search(subproblems: Subproblems, options: object) -> Outcome:
    run, rules = subproblems.run, subproblems.rules
    # A quick descent from the simplest plans, so that a short time limit still gives a good one.
    simplest = [modes for arcs in (1, 2) for modes in rules.sequences(arcs)]
    subproblems.solve(map(subproblems.lower_level.even, simplest))
    _descend(subproblems, budget=QUICK_SUBPROBLEMS)
    if not run.stop_reason() and not _is_enumerated(rules, rules.arcs):
        with run.stage(run.remaining() / 6):
            relax_and_round(subproblems, RoundingOptions.model_validate({"nodes": 1}))
    ladder: dict[Modes, Trial] = {}
    for arcs in range(1, min(rules.arcs, RUNGS) + 1):
        _climb(subproblems, ladder, arcs)
    _descend(subproblems)
    if not run.stop_reason() and not _is_enumerated(rules, rules.arcs):
        before = subproblems.best
        settings = {"evaluations": run.evaluations + FILLED_SUBPROBLEMS, "attempts": 1, "starts": 1}
        start = before.plan.modes if before else None
        search_sequences(subproblems, FilledFunctionOptions.model_validate(settings), start)
        if subproblems.best is not before:
            _descend(subproblems)
    return Outcome("no improvement")


def _is_enumerated(rules: Rules, arcs: int) -> bool:
    return arcs <= RUNGS and rules.count(arcs) * arcs <= ENUMERATED_ARCS


def _climb(subproblems: Subproblems, ladder: dict[Modes, Trial], arcs: int) -> None:
    rules = subproblems.rules

    def keep(trials: list[Trial]) -> None:
        for trial in trials:
            if trial.rank <= ladder.get(trial.plan.modes, trial).rank:
                ladder[trial.plan.modes] = trial

    def changes_to_best(length: int) -> list[Plan]:
        rung = [trial for modes, trial in ladder.items() if len(modes) == length]
        best = sorted(rung, key=lambda trial: trial.rank)[:BEAM]
        return [new for t in best for new in _changes(t.plan, rules) if len(new.modes) == arcs]

    if subproblems.run.stop_reason():
        return
    if _is_enumerated(rules, arcs):
        sequences = list(rules.sequences(arcs))
        keep(subproblems.solve(sequences, starts=starts_for(len(sequences))))
    keep(subproblems.solve(changes_to_best(arcs - 2) + changes_to_best(arcs - 1)))
    keep(subproblems.solve(changes_to_best(arcs)))


def _descend(subproblems: Subproblems, budget: float = np.inf) -> None:
    """Change the best plan in one place at a time, for as long as that helps."""
    rules, run = subproblems.rules, subproblems.run
    while (best := subproblems.best) and run.evaluations < budget and not run.stop_reason():
        subproblems.solve(_changes(best.plan, rules))
        after = subproblems.best or best
        cheaper = after.cost < best.cost - 1e-5 * abs(best.cost)
        if not (cheaper if best.feasible else after.violation < 0.99 * best.violation):
            return


def _changes(plan: Plan, rules: Rules) -> Iterator[Plan]:
    """The allowed plans with another mode for one arc, around one switch, or inside one arc."""
    edges = np.concatenate([[0], np.cumsum(plan.durations)])
    arcs = list(pairwise(edges))
    beside = np.minimum(np.r_[np.inf, plan.durations], np.r_[plan.durations, np.inf])
    reach = np.minimum(beside / 3, edges[-1] / len(edges) / 6)
    windows = arcs + list(zip(edges - reach, edges + reach, strict=True))
    for begin, end in arcs:
        half = min((end - begin) / 8, edges[-1] / len(edges) / 6)
        windows += [(t - half, t + half) for t in begin + (end - begin) * np.array([0.25, 0.75])]
    for begin, end in windows:
        for mode in range(len(rules.names)):
            new = plan.overwritten(mode, begin, end)
            if new.modes != plan.modes and rules.allows(new.modes):
                yield new


solve = on_subproblems(search)
