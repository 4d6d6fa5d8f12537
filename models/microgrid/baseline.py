"""The load-following rule that a schedule's saving is measured against.

PV and battery serve the load whenever they can. Otherwise the generator runs and follows the load,
exceeding it only to build the reserve that a coming peak or the end charge needs. Where stopping
and starting like that is not allowed, the generator stays on.
"""

import pyomo.environ as pyo

from setpoint.formulations.fitness.simulation import Simulation
from setpoint.formulations.program import Program
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.formulations.walk import Point, first_broken
from setpoint.models.microgrid.encoding import operate


def baseline(problem: PyomoProblem, program: Program | None) -> tuple[str, Point | None]:
    """The rule's name and its schedule, or why there is none."""
    m, broken = problem.model, []
    for name, stay_on in (("load following", False), ("load following, always on", True)):
        habits = problem.start_rule(program)
        replay = Simulation(habits=habits)
        net_load = (
            pyo.value(m.load_kw[t] - m.pv_kw[t]) - replay.added_supply("balance", t)
            for t in m.steps
        )
        operate(m, replay, [(stay_on, kw) for kw in net_load], plan=False)
        point = habits.finish(m.component_data_objects(pyo.Var, active=True))
        if (part := first_broken(m, point)) is None:
            return name, point
        broken.append(part)
    return f"none: load following breaks {broken[0].name}", None
