"""Setpoint as `pyo.SolverFactory("setpoint")`. See docs/other-tools.md."""

import math
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults
from pyomo.opt import TerminationCondition as Ending

from setpoint.data.errors import InputError, suggest, warn
from setpoint.formulations.components import objective_of
from setpoint.formulations.exchange.variables import named_variables, set_values
from setpoint.solvers.result import Result
from setpoint.solving import solve
from setpoint.terminal import describe_progress

SHARED = {
    **{key: key for key in ("solver", "seed")},
    **dict.fromkeys(("gap", "mipgap", "miprelgap", "ratiogap", "ratio", "limits/gap"), "gap"),
    **dict.fromkeys(("timelimit", "seconds", "sec", "tmlim", "limits/time"), "time_limit"),
    **dict.fromkeys(("maxcputime", "maxwalltime"), "time_limit"),
}
"""The arguments of `solve`, by what scripts for other solvers call them, without underscores."""
OF_OTHER_SOLVERS = ("threads", "tol", "maxiter", "printlevel", "outputflag", "linearsolver")
WITHOUT_EFFECT = (
    *("keepfiles", "logfile", "solnfile", "symbolic_solver_labels"),
    *("suffixes", "report_timing", "solver_io"),
)
"""Arguments of Pyomo's about files that Setpoint does not write, or what it always does."""

PROVEN = {"optimal": Ending.optimal, "infeasible": Ending.infeasible, "unbounded": Ending.unbounded}
CUT_SHORT = {"time limit": Ending.maxTimeLimit, "interrupt": Ending.userInterrupt}
FINISHED = {
    "convergence": Ending.locallyOptimal,
    "iterations": Ending.maxIterations,
    "evaluations": Ending.maxEvaluations,
}


class PyomoSolver(OptSolver):
    """Solves as `setpoint.solve` does, and answers as Pyomo's solvers do."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": "setpoint", **keywords})
        self.result: Result | None = None
        """Setpoint's own account of the latest solve."""

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("setpoint").split(".") if part.isdecimal())

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        timelimit: float | None = None,
        load_solutions: bool = True,
        warmstart: bool = False,
        tee: bool = False,
        **others: Any,
    ) -> SolverResults:
        for key in others.keys() - WITHOUT_EFFECT:
            raise InputError(f"solve has no argument {key!r}. {suggest(key, ['options', 'tee'])}")
        written = self._options_string_to_dict(options_string)
        arguments = _arguments({**self.options, **written, **(options or {})})
        if timelimit is not None:
            arguments["time_limit"] = timelimit
        if warmstart:
            known = named_variables(model).items()
            values = {name: float(var.value) for name, var in known if var.value is not None}
            arguments["start"] = values or None
        if tee:
            arguments["progress"] = lambda row: print(describe_progress(row))
        self.result = result = solve(model, **arguments)
        if tee:
            print(result)
        results = _results(result, model)
        if result.feasible and load_solutions:
            getattr(model, "solutions", ModelSolutions(model)).load_from(results)
            results.solution.clear()
            set_values(model, result.variables)
        return results


def _arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    arguments: dict[str, Any] = {"options": {}}
    passed_on = str(options.get("solver", "")).startswith("pyomo:")
    for key, value in options.items():
        word = key.lower().replace("_", "")
        if word in SHARED:
            arguments[SHARED[word]] = value
        elif word in OF_OTHER_SOLVERS and not passed_on:
            warn(f"The option {key} is another solver's, and Setpoint ignores it.")
        else:
            arguments["options"][key] = value
    return arguments


def _ending(result: Result) -> Any:
    if ending := PROVEN.get(result.status) or CUT_SHORT.get(result.stopped_by):
        return ending
    return (
        FINISHED.get(result.stopped_by, Ending.feasible) if result.feasible else Ending.noSolution
    )


def _results(result: Result, model: Any) -> SolverResults:
    results, ending = SolverResults(), _ending(result)
    results.solver.name = f"setpoint ({result.solver})"
    results.solver.termination_condition = ending
    results.solver.status = Ending.to_solver_status(ending)
    results.solver.message = results.solver.termination_message = result.message or str(ending)
    results.solver.time = results.solver.wallclock_time = result.seconds
    results.problem.name = result.problem
    results.problem.sense = sense = getattr(pyo, result.sense)
    bound = -sense * math.inf if result.bound is None else result.bound
    reached = sense * math.inf if result.objective is None else result.objective
    results.problem.lower_bound, results.problem.upper_bound = (bound, reached)[::sense]
    if result.feasible:
        solution, results._smap = _solution(result, model)
        results.solution.insert(solution)
    return results


def _solution(result: Result, model: Any) -> tuple[Solution, SymbolMap]:
    """The values, and the multipliers under the names of Pyomo's suffixes."""
    solution, symbols, prices = Solution(), SymbolMap(), result.multipliers
    optimal = result.status == "optimal"
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    if result.gap is not None and result.objective is not None:
        solution.gap = result.gap * abs(result.objective)
    if (objective := objective_of(model)) is not None:
        symbols.addSymbol(objective, objective.name)
        solution.objective[objective.name] = {"Value": result.objective}
    for name, var in named_variables(model).items():
        if name not in result.variables or var.fixed:
            continue
        value = result.variables[name]
        symbols.addSymbol(var, name)
        solution.variable[name] = entry = {"Value": value > 0.5 if var.is_logical_type() else value}
        if prices and not var.is_logical_type():
            entry["Rc"] = price = prices.get(name, 0.0)
            at_lower = price * getattr(pyo, result.sense) > 0
            entry["ipopt_zL_out"], entry["ipopt_zU_out"] = (
                (price, 0.0) if at_lower else (0.0, price)
            )
    for row in model.component_data_objects(pyo.Constraint, active=True) if prices else ():
        if (name := row.name) in prices:
            symbols.addSymbol(row, name)
            solution.constraint[name] = {"Dual": prices[name]}
    return solution, symbols
