"""Setpoint: write a scheduling model once, run every solver on it, get an audited schedule."""

from setpoint.data.errors import InputError
from setpoint.formulations.problem import Problem
from setpoint.loading import load
from setpoint.solvers.result import Result
from setpoint.solving import check, solve

__all__ = ["InputError", "Problem", "Result", "check", "load", "solve"]
