"""What programs may rely on, as lines of text. Run at a release, it prints that release's list.

python tests/release/surface.py > tests/release/saved/surface-1.txt
"""

import importlib
import inspect
import re
import typing

import typer
from pydantic import BaseModel

import setpoint
from setpoint.cli import app
from setpoint.data.schema import fields_of
from setpoint.solvers import all_solvers

SHOWN = {
    "setpoint": setpoint.__all__,
    "setpoint.formulations.audit": ["Audit", "Violation"],
    "setpoint.formulations.blocks.on_off": ["add_on_off"],
    "setpoint.formulations.blocks.storage": ["add_storage"],
    "setpoint.formulations.blocks.tasks": ["add_precedence", "add_task"],
    "setpoint.formulations.chart": ["Chart", "Panel"],
    "setpoint.formulations.encoding": ["Encoding"],
    "setpoint.formulations.fitness": ["clip"],
    "setpoint.formulations.kernel": ["Kernel"],
    "setpoint.formulations.linear": ["search_box"],
    "setpoint.formulations.problem": ["Feature"],
    "setpoint.formulations.pyomo_problem": ["PyomoProblem", "numeric_columns"],
    "setpoint.solvers.contract": ["Options", "Outcome", "Solver"],
    "setpoint.solvers.de": ["evolve"],
    "setpoint.solvers.local": ["ipopt"],
    "setpoint.solvers.polish": ["descend", "first_point"],
    "setpoint.solvers.run": ["Run"],
    "setpoint.solvers.search": ["ANYTHING", "Scores", "Search", "SearchOptions", "heuristic"],
    "setpoint.studies.comparison": ["Comparison"],
}
"""The names in the manual and the notebooks, and those that the files they point to import."""
MODELS = ("dispatch", "district", "household", "microgrid", "switched")
CASES = ("eld6", "ded5", "microgrid", "household", "home", "district-hot8", "district-cold4")


def arguments(name, function):
    yield name
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        where = place if p.kind <= p.POSITIONAL_OR_KEYWORD else p.kind.name.lower()
        yield f"{name}({where} {p.name})"
        if isinstance(p.default, int | float | str | None):
            yield f"{name}({p.name}={p.default!r})"


def python_names():
    for module, names in SHOWN.items():
        for name in names:
            value, path = getattr(importlib.import_module(module), name), f"{module}.{name}"
            yield path
            if inspect.isfunction(value):
                yield from arguments(path, value)
            elif inspect.isclass(value) and not issubclass(value, BaseModel | Exception):
                for key, member in inspect.getmembers(value):
                    if inspect.isfunction(member) and (key == "__init__" or key[0] != "_"):
                        yield from arguments(f"{path}.{key}", member)
                    elif key[0] != "_":
                        yield f"{path}.{key}"


def keys(prefix, annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for key, field in fields_of(annotation).items():
            yield f"{prefix}.{key}"
            yield from keys(f"{prefix}.{key}", field.annotation)
    for inner in typing.get_args(annotation):
        yield from keys(prefix, inner)


def surface():
    yield from python_names()
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"setpoint {name} {flag}" for p in command.params for flag in p.opts)
    for name, solver in all_solvers().items():
        yield from (f"solver {name}", *keys(f"solver {name}", solver.options))
        yield from (f"solver {name} preset {preset}" for preset in solver.options.presets)
    for model in MODELS:
        yield from keys(f"key {model}", importlib.import_module(f"setpoint.models.{model}").Inputs)
    for case in CASES:
        for part in setpoint.load(case).model.component_objects():
            name = re.sub(r"\[[^]]*\]", "", part.name)
            yield f"component {case} {name}"


if __name__ == "__main__":
    print("\n".join(sorted(set(surface()))))
