"""The bundled switched systems. A user's own is written in Python, as these are."""

from setpoint.formulations.switched import SwitchedProblem
from setpoint.formulations.switched.plan import Rules
from setpoint.models.switched import benchmarks
from setpoint.models.switched.hybrid_power import hybrid_power
from setpoint.models.switched.inputs import RULES, Inputs

__all__ = ["Inputs", "build"]

BENCHMARKS = {
    "fishing": benchmarks.fishing,
    "three-tank": benchmarks.three_tank,
    "f8": benchmarks.f8,
}


def build(inputs: Inputs, name: str) -> SwitchedProblem:
    """The system that the case names, under the case's rules."""
    if inputs.system in BENCHMARKS:
        system = BENCHMARKS[inputs.system](inputs.switches)
    else:
        system = hybrid_power(inputs)
    for rule in RULES:
        if getattr(inputs, rule) is not None:
            setattr(system, rule, getattr(inputs, rule))
    Rules.of(system)  # a faulty rule is reported when the case loads
    return SwitchedProblem(system, name)
