"""The solvers, by family, and the machinery that runs them.

A solver is a module, here or in a family, that defines `SOLVER` and has its name (`-` as `_`).
"""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any, TypeAlias

from setpoint.formulations import InputError, suggest
from setpoint.solvers.contract import Solver

FAMILIES = ("exact", "gradient", "heuristic", "switched")
THROUGH_PYOMO = "pyomo:"

SolverLike: TypeAlias = str | Solver | Callable[[Any], Any]
"""A solver, its name, or a function that optimises the fitness that it is given."""


def _modules() -> dict[str, str]:
    """The full name of each module that may hold a solver, by its own name."""
    packages = map(importlib.import_module, [__name__, *(f"{__name__}.{f}" for f in FAMILIES)])
    return {
        module.name: f"{package.__name__}.{module.name}"
        for package in packages
        for module in pkgutil.iter_modules(package.__path__)
    }


def _solver_in(module: str) -> Solver | None:
    return getattr(importlib.import_module(module), "SOLVER", None)


def all_solvers() -> dict[str, Solver]:
    """Every solver, by name."""
    solvers = (_solver_in(module) for _, module in sorted(_modules().items()))
    return {solver.name: solver for solver in solvers if solver}


def get_solver(name: SolverLike) -> Solver:
    """The solver of that name. Only its own module is imported."""
    if isinstance(name, Solver):
        return name
    if callable(name):
        from setpoint.solvers.heuristic.black_box import solver_from

        return solver_from(name)
    if str(name).strip().lower().startswith(THROUGH_PYOMO):
        from setpoint.solvers.exact.through_pyomo import solver_named

        return solver_named(name.partition(":")[2].strip())
    module = _modules().get(str(name).strip().lower().replace("-", "_"))
    if module and (solver := _solver_in(module)):
        return solver
    raise InputError(f"No solver is named {name!r}. {suggest(str(name), all_solvers())}")
