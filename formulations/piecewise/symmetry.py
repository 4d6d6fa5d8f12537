"""Variables that can swap values without changing cost or feasibility, such as identical units."""

from collections import defaultdict

from setpoint.formulations.piecewise.lifted import Lifted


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
