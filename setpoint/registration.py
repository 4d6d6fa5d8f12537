"""Makes Setpoint known to Pyomo's `SolverFactory`, and imports nothing more until it is used."""

from typing import Any

from pyomo.opt import SolverFactory


def register_with_pyomo() -> None:
    SolverFactory.register("setpoint", doc="Setpoint: any of its solvers, with an audit")(_create)


def _create(**keywords: Any) -> Any:
    from setpoint.pyomo_solver import PyomoSolver

    return PyomoSolver(**keywords)
