"""Economic dispatch with valve points (Elaiw, Xia and Shehata 2012)."""

from setpoint.models.dispatch.inputs import Inputs
from setpoint.models.dispatch.problem import DispatchProblem as build

__all__ = ["Inputs", "build"]
