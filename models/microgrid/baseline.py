"""The load-following rule that a schedule's saving is measured against.

PV and battery serve the load whenever they can. Otherwise the generator runs and follows the load,
exceeding it only to build the reserve that a coming peak or the end charge needs. Where stopping
and starting like that is not allowed, the generator stays on.
"""

from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.fitness.simulation import Simulation
from setpoint.formulations.walk import Point, first_broken
from setpoint.models.microgrid.encoding import operate


def baseline(m: Any) -> tuple[str, Point] | None:
    """The rule's name and its schedule, or None if it breaks a constraint."""
    for name, stay_on in (("load following", False), ("load following, always on", True)):
        replay = Simulation()
        wishes = [(stay_on, pyo.value(m.load_kw[t] - m.pv_kw[t])) for t in m.steps]
        operate(m, replay, wishes, plan=False)
        if first_broken(m, point := Point(replay.known)) is None:
            return name, point
    return None
