"""The solvers. Each is a module here that defines `SOLVER`, named as the solver is (`-` as `_`)."""

import importlib
import pkgutil

from setpoint.formulations import InputError, suggest
from setpoint.solvers.contract import Solver


def _modules() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def _solver_in(module: str) -> Solver | None:
    return getattr(importlib.import_module(f"{__name__}.{module}"), "SOLVER", None)


def all_solvers() -> dict[str, Solver]:
    """Every solver, by name."""
    return {solver.name: solver for solver in map(_solver_in, _modules()) if solver}


def get_solver(name: str | Solver) -> Solver:
    """The solver of that name. Only its own module is imported."""
    if isinstance(name, Solver):
        return name
    module = str(name).strip().lower().replace("-", "_")
    if module in _modules() and (solver := _solver_in(module)):
        return solver
    raise InputError(f"No solver is named {name!r}. {suggest(str(name), all_solvers())}")
