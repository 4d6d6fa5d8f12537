"""Variables that can swap values without changing cost or feasibility, such as identical units."""

from collections import defaultdict

import numpy as np

from setpoint.formulations.linear import Builder
from setpoint.formulations.piecewise.curves import Curve
from setpoint.formulations.piecewise.folding import classes
from setpoint.formulations.piecewise.lifted import Lifted


def find_alike(model: Lifted) -> list[list[int]]:
    """Groups of arguments that play the same part, such as one hour's output of identical units.

    Unlike twins, they cannot be sorted: swapping two means swapping their other variables too.
    """
    builder, kinds = Builder(len(model.cost)), np.zeros(len(model.cost), dtype=np.intp)
    numbers: dict[Curve, int] = {}
    for column, argument, curve in model.curves:
        builder.row(-np.inf, [(column, 1.0), (argument, 2.0)], np.inf)
        kinds[column] = numbers.setdefault(curve, len(numbers) + 1)
    columns, groups = classes(builder.appended_to(model), kinds)[0], defaultdict(list)
    for argument in dict.fromkeys(term.argument for term in model.curves):
        groups[columns[argument]].append(argument)
    return [group for group in groups.values() if len(group) > 1]


def find_twins(model: Lifted) -> list[list[int]]:
    """Groups of variables with the same bounds, coefficients and curves."""
    matrix = model.matrix.tocsc()

    def signature(column: int) -> tuple:
        entries = slice(matrix.indptr[column], matrix.indptr[column + 1])
        limits = model.lower[column], model.upper[column], model.integer[column]
        return model.cost[column], limits, *matrix.indices[entries], *matrix.data[entries]

    inputs = model.nonlinear_inputs()
    curves, entangled = defaultdict(list), {i for form in model.quadratics for i in form.arguments}
    for term in model.curves:
        curves[term.argument].append((term.curve, signature(term.column)))
        if inputs[term.column]:
            entangled.add(term.argument)
    groups = defaultdict(list)
    for column, own in curves.items():
        if column < model.variables and column not in entangled:
            groups[signature(column), *own].append(column)
    return [group for group in groups.values() if len(group) > 1]
