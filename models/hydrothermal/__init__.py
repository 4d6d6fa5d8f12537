"""Short-term hydrothermal scheduling: a cascade of hydro plants beside thermal units."""

from setpoint.models.hydrothermal.inputs import Inputs
from setpoint.models.hydrothermal.problem import HydrothermalProblem as build

__all__ = ["Inputs", "build"]
