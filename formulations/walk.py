"""Bottom-up traversal of Pyomo expressions, and their value at a point."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.numeric_types import native_types
from pyomo.core.base.param import ParamData
from pyomo.core.expr import (
    DivisionExpression,
    Expr_ifExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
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
    value = leaf(exception=False)
    if value is None:
        raise ValueError(f"{leaf.name} has no value")
    return float(value)


def apply(node: Any, args: Sequence[float]) -> float:
    """Pyomo's own arithmetic for one node. It is NaN outside a function's domain, or from a NaN.

    Only the branch of an `Expr_if` that is not taken may be undefined.
    """
    if any(map(math.isnan, args[:1] if isinstance(node, Expr_ifExpression) else args)):
        return math.nan
    try:
        result = node._apply_operation(args)
    except OverflowError:  # 1 / (1 + exp(1000)) is 0
        return math.inf if node.getname() in ("exp", "cosh") else math.nan
    except (ValueError, ArithmeticError):
        return math.nan
    return math.nan if isinstance(result, complex) else float(result)


class Point(Walk):
    """Values for a model's variables, kept outside it. `point(expression)` is a float."""

    program: Any = None
    """The model as it was read, if this is a point of a `Program`."""

    def __init__(self, values: Any) -> None:
        """`values.get(id(var), default)` gives a variable's value, as a dict does."""
        super().__init__()
        self._values = values

    def __call__(self, expression: Any) -> float:
        try:
            return self._readers[expression.__class__](self, expression)
        except RecursionError:  # the walker has no limit on depth, but is several times slower
            return self.walk_expression(expression)

    # One reader for each class of node. They look each other up directly, since a long horizon
    # has millions of nodes.

    def _first_of_its_class(self, node: Any) -> float:
        reader: Callable[[Point, Any], float]
        if type(node) in native_types:
            reader = Point._native
        elif node.is_variable_type():
            reader = Point.variable
        elif not node.is_expression_type():
            reader = Point._parameter if isinstance(node, ParamData) else Point._leaf
        elif node.is_named_expression_type():
            reader = Point._named
        elif isinstance(node, MonomialTermExpression):
            reader = Point._monomial
        elif isinstance(node, SumExpression):
            reader = Point._sum
        elif isinstance(node, NegationExpression):
            reader = Point._negation
        else:
            reader = Point._product if isinstance(node, ProductExpression) else Point._other
        self._readers[node.__class__] = reader
        return reader(self, node)

    _readers: ClassVar[dict[type, Any]] = defaultdict(lambda: Point._first_of_its_class)

    def _native(self, number: Any) -> float:
        return float(number)

    def _leaf(self, node: Any) -> float:
        return _number(node)

    def _parameter(self, node: Any) -> float:
        value = node._value
        return value if value.__class__ is float else _number(node)

    def _named(self, node: Any) -> float:
        inner = node.expr
        return self._readers[inner.__class__](self, inner)

    def _negation(self, node: Any) -> float:
        inner = node.args[0]
        return -self._readers[inner.__class__](self, inner)

    def _monomial(self, node: Any) -> float:
        weight, var = node.args
        return self._readers[weight.__class__](self, weight) * self.variable(var)

    def _sum(self, node: Any) -> float:
        if done := self._done.get(id(node)):
            return done[1]
        total, readers = 0.0, self._readers
        for term in node.args:
            total += readers[term.__class__](self, term)
        if node.__class__ is not LinearExpression:
            self._done[id(node)] = node, total
        return total

    def _product(self, node: Any) -> float:
        if done := self._done.get(id(node)):
            return done[1]
        (a, b), readers = node.args, self._readers
        value = readers[a.__class__](self, a) * readers[b.__class__](self, b)
        self._done[id(node)] = node, value
        return value

    def _other(self, node: Any) -> float:
        if done := self._done.get(id(node)):
            return done[1]
        value = apply(node, [self._readers[arg.__class__](self, arg) for arg in node.args])
        self._done[id(node)] = node, value
        return value

    def bounds(self, var: Any) -> tuple[float, float]:
        """As `var.bounds`, but infinite where absent, with shared expressions evaluated once."""
        low, high = var.lower, var.upper
        low = -math.inf if low is None else self(low)
        high = math.inf if high is None else self(high)
        if not (low < math.inf and high > -math.inf):
            raise ValueError(f"its bounds are {low:g} and {high:g}".replace("nan", "NaN"))
        return low, high

    def __contains__(self, var: Any) -> bool:
        return id(var) in self._values

    def array(self, expressions: Iterable[Any]) -> NDArray:
        """The values of several expressions, as in `point.array(m.power["G1", :])`."""
        return np.fromiter(map(self, expressions), dtype=float)

    def first_broken_by(self, other: "Point", model: Any) -> Any:
        """What another point of this one's model breaks first, or None."""
        return first_broken(model, other)

    def constant(self, value: float) -> float:
        return value

    def variable(self, var: Any) -> float:
        if (value := self._values.get(id(var), None)) is None:
            value = var.value
        return math.nan if value is None else float(value)

    def operation(self, node: Any, args: Sequence[float]) -> float:
        return apply(node, args)


class Magnitude(Walk):
    """The summed sizes of an expression's terms at a point, which its rounding error follows."""

    def __init__(self, point: Point) -> None:
        super().__init__()
        self._point = point

    def constant(self, value: float) -> float:
        return abs(value)

    def variable(self, var: Any) -> float:
        return abs(self._point(var))

    def operation(self, node: Any, args: Sequence[float]) -> float:
        if isinstance(node, SumExpression | NegationExpression):
            return sum(args)
        if isinstance(node, ProductExpression):
            first, second = (abs(self._point(factor)) for factor in node.args)
            return max(first * args[1], args[0] * second)
        if isinstance(node, DivisionExpression) and (divisor := self._point(node.args[1])):
            return args[0] / abs(divisor)
        return abs(self._point(node))


class NonlinearVariables(Walk):
    """Collects in `found` the ids of the free variables that stand in a nonlinear term."""

    def __init__(self) -> None:
        super().__init__()
        self.found: set[int] = set()

    def constant(self, value: float) -> set[int] | None:
        """None stands for a constant, and a set for the variables that are linear so far."""
        return None

    def variable(self, var: Any) -> set[int] | None:
        return None if var.fixed else {id(var)}

    def operation(self, node: Any, args: Sequence[set[int] | None]) -> set[int] | None:
        varying = [arg for arg in args if arg is not None]
        if not varying:
            return None
        held = set().union(*varying)
        scaled = isinstance(node, ProductExpression) and len(varying) == 1
        divided = isinstance(node, DivisionExpression) and args[1] is None
        if scaled or divided or isinstance(node, SumExpression | NegationExpression):
            return held
        self.found |= held
        return set()


def first_broken(model: Any, point: Point) -> Any:
    """A constraint or variable that is out of its bounds at a point, or None."""
    low: Any
    value: Any
    high: Any
    for part in model.component_data_objects((pyo.Constraint, pyo.Var), active=True):
        if part.ctype is pyo.Var:
            (low, high), value = point.bounds(part), point(part)
        else:
            low, value, high = (e if e is None else point(e) for e in part.to_bounded_expression())
        if not ((low is None or value >= low - 1e-6) and (high is None or value <= high + 1e-6)):
            return part
    return None
