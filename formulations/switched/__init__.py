"""Switched systems: an ODE, a set of modes, and a choice of which mode runs for how long."""

from setpoint.formulations.switched.problem import SwitchedProblem, SwitchedSnapshot
from setpoint.formulations.switched.system import SwitchedSystem

__all__ = ["SwitchedProblem", "SwitchedSnapshot", "SwitchedSystem"]
