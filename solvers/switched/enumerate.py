"""Every switching sequence, with a local solve of the durations for each. It proves no bound."""

from pydantic import Field

from setpoint.formulations import InputError
from setpoint.formulations.problem import Feature
from setpoint.solvers.contract import Options, Outcome, Solver
from setpoint.solvers.switched.subproblems import (
    Subproblems,
    on_subproblems,
    only_switched,
    starts_for,
)


class EnumerateOptions(Options):
    max_sequences: int = Field(20_000, ge=1, le=10**7, description="Refuse a problem with more.")
    starts: int | None = Field(
        None, ge=1, description="Starts for each sequence. By default more where sequences are few."
    )
    attempts: int = Field(2, ge=1, description="Starts before a sequence counts as infeasible.")
    workers: int | None = Field(None, ge=1, description="Processes. By default one for each core.")


def enumerate_sequences(subproblems: Subproblems, options: EnumerateOptions) -> Outcome:
    rules, run, total = subproblems.rules, subproblems.run, 0
    for arcs in range(1, rules.arcs + 1):
        total += rules.count(arcs)
        if total > options.max_sequences:
            raise InputError(
                f"enumerate takes at most {options.max_sequences:,} sequences, but there are "
                f"{total:,} with up to {arcs - 1} switches, and the problem allows "
                f"{rules.switches}. Use auto or filled-function, allow fewer switches, or raise "
                "the option max_sequences."
            )
    lengths = [list(rules.sequences(arcs)) for arcs in range(1, rules.arcs + 1)]
    for sequences in lengths:
        starts = options.starts or starts_for(len(sequences))
        subproblems.solve(sequences, starts=starts, attempts=options.attempts)
    feasible = [trial for trial in subproblems.table.values() if trial.feasible]
    run.details |= {"sequences": sum(map(len, lengths)), "feasible_sequences": len(feasible)}
    run.details["workers"] = subproblems.workers.count
    return Outcome("sequences")


SOLVER = Solver(
    "enumerate",
    "Every switching sequence of a switched system, in parallel (local in the durations)",
    on_subproblems(enumerate_sequences),
    frozenset({Feature.SWITCHED}),
    EnumerateOptions,
    only_switched,
)
