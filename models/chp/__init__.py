"""Combined heat and power dispatch: power units, cogeneration units and boilers."""

from setpoint.models.chp.inputs import Inputs
from setpoint.models.chp.problem import ChpProblem as build

__all__ = ["Inputs", "build"]
