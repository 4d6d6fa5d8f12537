"""A Pyomo model's variables by name, the Boolean ones and those inside disjuncts included."""

from collections.abc import Iterator, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct

from setpoint.data.errors import InputError
from setpoint.formulations.components import names
from setpoint.formulations.walk import Point

BLOCKS = (pyo.Block, Disjunct)


def root_of(block: Any) -> Any:
    """The model that a block is part of, or the block itself."""
    return block if block.parent_block() is None else root_of(block.parent_block())


def everywhere(model: Any, kinds: Any) -> Iterator[Any]:
    """The components of some kinds that a model's rows could use."""
    return root_of(model).component_data_objects(kinds, descend_into=BLOCKS)


def named_variables(model: Any) -> dict[str, Any]:
    """Every variable, but for Booleans that only mirror one of the model's binary variables."""
    booleans = [var for var in everywhere(model, pyo.BooleanVar) if binary_of(var) is None]
    variables = [*everywhere(model, pyo.Var), *booleans]
    return dict(zip(names(variables), variables, strict=True))


def binary_of(boolean: Any) -> Any:
    """The binary variable that stands for a Boolean one, or None."""
    # Pyomo's own getter would make one for a Boolean that core.logical_to_linear found unused.
    if type(boolean._associated_binary).__name__.startswith("_Deprecated"):
        return None
    return boolean.get_associated_binary()


def set_values(model: Any, values: Mapping[str, float | None]) -> None:
    """Give the variables that are not fixed their values. A wrong name changes nothing."""
    variables = named_variables(model)
    if unknown := [name for name in values if name not in variables]:
        raise InputError(
            f"The result is of another model: {model.name} has no {', '.join(unknown[:5])}."
        )
    for name, value in values.items():
        var = variables[name]
        if value is not None and not var.fixed:
            var.set_value(value > 0.5 if var.is_logical_type() else value, skip_validation=True)
    for var in everywhere(model, pyo.BooleanVar):
        binary = binary_of(var)
        if binary is not None and binary.value is not None and not var.fixed:
            var.set_value(binary.value > 0.5)


def value_by_names(expression: Any, values: Mapping[str, float]) -> Any:
    """An expression with its variables at `values`. An indexed one gives a dict by index."""
    if not hasattr(expression, "is_expression_type"):
        raise InputError(f"{expression!r:.60} is not an expression of Pyomo or of an Opti.")
    if expression.is_component_type() and expression.is_indexed():
        return {index: value_by_names(part, values) for index, part in expression.items()}
    known = {}
    for var in identify_variables(expression):
        binary = binary_of(var) if var.is_logical_type() else None
        name = (var if binary is None else binary).name
        if name not in values:
            raise InputError(f"The result has no value for {var.name}.")
        known[id(var)] = values[name]
    return Point(known)(expression)
