"""Bottom-up traversal of Pyomo expressions, and their value at a point."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.numeric_types import native_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor


class Walk(StreamBasedExpressionVisitor):
    """Folds expressions into results. A subexpression that is shared is folded once."""

    def __init__(self) -> None:
        super().__init__()
        self._done: dict[int, tuple[Any, Any]] = {}

    def __call__(self, expression: Any) -> Any:
        return self.walk_expression(expression)

    def constant(self, value: float) -> Any:
        raise NotImplementedError

    def variable(self, var: Any) -> Any:
        raise NotImplementedError

    def operation(self, node: Any, args: Sequence[Any]) -> Any:
        raise NotImplementedError

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, parent: Any, node: Any, position: int) -> tuple[bool, Any]:
        if type(node) in native_types:
            return False, self.constant(float(node))
        if node.is_variable_type():
            return False, self.variable(node)
        if not node.is_expression_type():
            return False, self.constant(_number(node))
        if id(node) in self._done:
            return False, self._done[id(node)][1]
        return True, None

    def exitNode(self, node: Any, args: Sequence[Any]) -> Any:
        result = args[0] if node.is_named_expression_type() else self.operation(node, args)
        self._done[id(node)] = node, result  # holding the node keeps its id from being reused
        return result


def _number(leaf: Any) -> float:
    value = pyo.value(leaf, exception=False)
    if value is None:
        raise ValueError(f"{leaf.name} has no value")
    return float(value)


def apply(node: Any, args: Sequence[float]) -> float:
    """Pyomo's own arithmetic for one node, with NaN outside a function's domain."""
    try:
        result = node._apply_operation(args)
    except (ValueError, ArithmeticError):
        return math.nan
    return math.nan if isinstance(result, complex) else float(result)


class Point(Walk):
    """Values for a model's variables, kept outside it. `point(expression)` is a float."""

    def __init__(self, values: Mapping[int, float]) -> None:
        super().__init__()
        self._values = values

    def __contains__(self, var: Any) -> bool:
        return id(var) in self._values

    def array(self, expressions: Iterable[Any]) -> NDArray:
        """The values of several expressions, as in `point.array(m.power["G1", :])`."""
        return np.array([self(expression) for expression in expressions], dtype=float)

    def constant(self, value: float) -> float:
        return value

    def variable(self, var: Any) -> float:
        value = self._values.get(id(var), var.value)
        return math.nan if value is None else float(value)

    def operation(self, node: Any, args: Sequence[float]) -> float:
        return apply(node, args)


def first_broken(model: Any, point: Point) -> Any:
    """A constraint or variable that is out of its bounds at a point, or None."""
    for part in model.component_data_objects((pyo.Constraint, pyo.Var), active=True):
        if part.ctype is pyo.Var:
            (low, high), value = part.bounds, point(part)
        else:
            low, body, high = part.to_bounded_expression(evaluate_bounds=True)
            value = point(body)
        if not ((low is None or value >= low - 1e-6) and (high is None or value <= high + 1e-6)):
            return part
    return None
