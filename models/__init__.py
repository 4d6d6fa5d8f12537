"""The models. Each is a package here, named as in a case's `model` key.

It defines `Inputs`, the schema of its cases, and `build(inputs, name)`, which gives a `Problem`.
If the schema depends on the keys that a case has, `inputs_for(keys)` gives it.
"""

import importlib
import pkgutil
from types import ModuleType

from setpoint.data.case_file import CaseFile
from setpoint.data.errors import InputError, suggest
from setpoint.data.schema import validate
from setpoint.data.timed import TimedCase
from setpoint.formulations.problem import Problem
from setpoint.models.timed_problem import TimedProblem


def model_of(case: CaseFile) -> ModuleType:
    """The package of the model that a case names."""
    known = [module.name for module in pkgutil.iter_modules(__path__) if module.ispkg]
    given = next((v for key, v in case.values.items() if key.strip().lower() == "model"), None)
    name = str(given).strip().lower()
    if name not in known:
        fault = "the key model is missing" if given is None else f"no model is named {given!r}"
        raise InputError(f"{case.path.name}: {fault}. {suggest(name, known)}")
    return importlib.import_module(f"{__name__}.{name}")


def build_problem(case: CaseFile) -> Problem:
    model = model_of(case)
    schema = model.inputs_for(case.values) if hasattr(model, "inputs_for") else model.Inputs
    inputs = validate(schema, case.values, case.path.name, case.path.parent)
    problem = model.build(inputs, case.name)
    if isinstance(inputs, TimedCase):
        problem.readings = inputs.readings
        if isinstance(problem, TimedProblem):
            problem.inputs = inputs
    return problem
