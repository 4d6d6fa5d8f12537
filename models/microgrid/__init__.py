"""An isolated diesel generator and battery (Fung, Ho and Nayar 1993)."""

from setpoint.models.microgrid.inputs import Inputs
from setpoint.models.microgrid.problem import MicrogridProblem as build

__all__ = ["Inputs", "build"]
