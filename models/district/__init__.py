"""Energy districts: electric and thermal devices behind one grid connection (Riccietti)."""

from setpoint.models.district.base.device import NamedDevice
from setpoint.models.district.inputs import Inputs, inputs_for
from setpoint.models.district.problem import DistrictProblem as build

__all__ = ["Inputs", "NamedDevice", "build", "inputs_for"]
