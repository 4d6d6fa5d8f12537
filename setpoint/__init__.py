"""Setpoint: write a scheduling model once, run every solver on it, get an audited schedule."""

from setpoint.data.errors import InputError, InputWarning
from setpoint.data.series import read_series
from setpoint.formulations.problem import Problem
from setpoint.formulations.switched import SwitchedSystem
from setpoint.kernel import fitness
from setpoint.loading import load
from setpoint.moved import keep_old_names
from setpoint.registration import register_with_pyomo
from setpoint.solvers.result import Result
from setpoint.solving import check, solve
from setpoint.studies.comparison import compare
from setpoint.studies.front import pareto
from setpoint.studies.sweeping import sweep
from setpoint.studies.windows import rolling

__all__ = [
    "InputError",
    "InputWarning",
    "Problem",
    "Result",
    "SwitchedSystem",
    "check",
    "compare",
    "fitness",
    "load",
    "pareto",
    "read_series",
    "rolling",
    "solve",
    "sweep",
]

keep_old_names()
register_with_pyomo()
