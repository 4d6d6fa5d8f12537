"""Appliance scheduling in a home with PV and a battery (Wang, Li, Yang and Xia 2019)."""

from setpoint.models.household.inputs import Inputs
from setpoint.models.household.problem import HouseholdProblem as build

__all__ = ["Inputs", "build"]
