"""Energy districts: electric and thermal devices behind one grid connection (Riccietti)."""

from setpoint.models.district.inputs import Inputs
from setpoint.models.district.problem import DistrictProblem as build

__all__ = ["Inputs", "build"]
