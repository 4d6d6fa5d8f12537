"""A CasADi nlp dict as a Pyomo model, so that every solver and the audit take it."""

import math
import operator
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from setpoint.data.errors import InputError, suggest
from setpoint.formulations import clock

KEYS = ("x", "f", "g", "p", "lbx", "ubx", "lbg", "ubg", "x0", "p0", "discrete")


def _truth(relation: Any) -> Any:
    return nodes.Expr_ifExpression((relation, 1.0, 0.0))


def _less(a: Any, b: Any, strict: bool = True) -> Any:
    return _truth(nodes.InequalityExpression((a, b), strict))


def _nonzero(a: Any) -> Any:
    return _truth(nodes.NotEqualExpression((a, 0.0)))


def _copysign(a: Any, b: Any) -> Any:
    return abs(a) * (1 - 2 * _less(b, 0.0))


OPERATIONS: dict[int, Callable[..., Any]] = {
    **{
        getattr(ca, f"OP_{name.upper()}"): getattr(pyo, name)
        for name in (
            *("exp", "log", "sqrt", "ceil", "floor"),
            *("sin", "cos", "tan", "asin", "acos", "atan"),
            *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
    },
    ca.OP_ASSIGN: lambda a: a,
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: 1 / a,
    ca.OP_LOG1P: lambda a: pyo.log(1 + a),
    ca.OP_EXPM1: lambda a: pyo.exp(a) - 1,
    ca.OP_HYPOT: lambda a, b: pyo.sqrt(a**2 + b**2),
    ca.OP_ATAN2: lambda y, x: pyo.atan(y / x) + _less(x, 0.0) * _copysign(math.pi, y),
    ca.OP_ERF: lambda a: nodes.UnaryFunctionExpression((a,), "erf", math.erf),
    ca.OP_FABS: abs,
    ca.OP_FMAX: lambda a, b: MaxExpression((a, b)),
    ca.OP_FMIN: lambda a, b: MinExpression((a, b)),
    ca.OP_FMOD: lambda a, b: a - b * _copysign(pyo.floor(abs(a / b)), a / b),
    ca.OP_SIGN: lambda a: _less(0.0, a) - _less(a, 0.0),
    ca.OP_COPYSIGN: _copysign,
    ca.OP_LT: _less,
    ca.OP_LE: lambda a, b: _less(a, b, strict=False),
    ca.OP_EQ: lambda a, b: 1 - _nonzero(a - b),
    ca.OP_NE: lambda a, b: _nonzero(a - b),
    ca.OP_NOT: lambda a: 1 - _nonzero(a),
    ca.OP_AND: lambda a, b: _nonzero(a) * _nonzero(b),
    ca.OP_OR: lambda a, b: _nonzero(_nonzero(a) + _nonzero(b)),
    ca.OP_IF_ELSE_ZERO: lambda a, b: nodes.Expr_ifExpression((a, b, 0.0)),
}


def model_from_nlp(
    nlp: Mapping[str, Any],
    names: Sequence[str] | None = None,
    row_names: Sequence[str] | None = None,
) -> Any:
    """Minimise `f` over `lbx <= x <= ubx` subject to `lbg <= g <= ubg`, with `p` at `p0`.

    The model's components are `x[i]`, `p[k]`, `g[j]` and `f`. A number stands for a whole vector.
    Given `names` and `row_names`, `x` and `g` are indexed by those.

    >>> x = ca.SX.sym("x", 2)
    >>> print(model_from_nlp({"x": x, "f": x[0] * x[1], "lbx": 0}).f.expr)
    x[0]*x[1]
    """
    function = _function(nlp)
    n, parameters, rows = function.numel_in(0), function.numel_in(1), function.numel_out(1)
    if parameters and nlp.get("p0") is None:
        raise InputError("The nlp has parameters p, but not their values: give those as p0.")
    if rows and nlp.get("lbg") is None and nlp.get("ubg") is None:
        raise InputError("The nlp has constraints g, but no limits: give lbg, ubg or both.")
    lower, upper = _limits(nlp, "x", n)
    row_lower, row_upper = _limits(nlp, "g", rows)
    discrete = _numbers(nlp, "discrete", n, 0.0)
    if not np.isin(discrete, (0, 1)).all():
        raise InputError("The nlp's discrete must hold True or False for each variable.")

    m = pyo.ConcreteModel("nlp")
    m.x = pyo.Var(names or range(n))
    for var, whole, low, high in zip(m.x.values(), discrete, lower, upper, strict=True):
        var.domain, var.bounds = pyo.Integers if whole else pyo.Reals, (low, high)
    if nlp.get("x0") is not None:
        for var, value in zip(m.x.values(), _numbers(nlp, "x0", n, 0.0).tolist(), strict=True):
            var.set_value(value, skip_validation=True)
    values = _numbers(nlp, "p0", parameters, 0.0).tolist()
    m.p = pyo.Param(range(parameters), initialize=dict(enumerate(values)), mutable=True)
    m.shared = pyo.Expression(pyo.NonNegativeIntegers, doc="Terms that are used several times.")
    cost, bodies = _replay(function, m)
    m.f = pyo.Objective(expr=cost[0])
    m.g = pyo.Constraint(row_names or range(rows))
    for j, low, body, high in zip(m.g.index_set(), row_lower, bodies, row_upper, strict=True):
        if low is not None or high is not None:
            body = _named(m, body) if isinstance(body, float) else body
            m.g[j] = (body, low) if low == high else (low, body, high)
    return m


def _function(nlp: Mapping[str, Any]) -> ca.Function:
    """(x, p) -> (f, g), in scalar operations."""
    for key in nlp:
        if key not in KEYS:
            raise InputError(f"An nlp dict has no key {key!r}. {suggest(str(key), KEYS)}")
    kind: Any = type(nlp.get("x"))
    if kind not in (ca.SX, ca.MX):
        raise InputError("An nlp dict needs its variables as x: a CasADi SX or MX symbol.")
    parts = {}
    for key, default in (("x", None), ("p", kind(0, 1)), ("f", 0), ("g", kind(0, 1))):
        given = default if nlp.get(key) is None else nlp[key]
        try:
            parts[key] = kind(ca.vertcat(*given) if isinstance(given, list | tuple) else given)
        except (NotImplementedError, RuntimeError):
            raise InputError(f"The nlp's {key} must be an {kind.__name__}, as x is.") from None
    if parts["f"].numel() != 1:
        raise InputError(f"The nlp's f has {parts['f'].numel()} entries. It must be a scalar.")
    inputs, outputs = [parts["x"], parts["p"]], [ca.densify(ca.vec(parts[key])) for key in "fg"]
    try:
        if not all(part.is_dense() for part in inputs):
            raise RuntimeError
        function = ca.Function("nlp", inputs, outputs, {"allow_free": True})
    except RuntimeError:
        raise InputError("The nlp's x and p must hold only symbols, each of them once.") from None
    if function.has_free():
        free = ", ".join(function.get_free()[:5])
        raise InputError(f"The nlp uses {free}, which is in neither x nor p.")
    try:
        return function.expand()
    except RuntimeError:
        raise _not_algebra() from None


def _not_algebra(what: str = "a call to an integrator, interpolant or other routine") -> InputError:
    return InputError(f"The nlp has {what}, which Setpoint cannot read. Write it as algebra.")


def _numbers(nlp: Mapping[str, Any], key: str, size: int, default: float) -> NDArray:
    given = default if nlp.get(key) is None else nlp[key]
    try:
        if isinstance(given, list | tuple) and any(isinstance(v, ca.DM) for v in given):
            given = ca.vertcat(*given)
        if isinstance(given, ca.SX | ca.MX):
            given = ca.evalf(given)
        values = np.asarray(given.full() if isinstance(given, ca.DM) else given, dtype=float)
    except (ValueError, TypeError, RuntimeError):
        raise InputError(f"The nlp's {key} must be numbers, not {given!r:.60}.") from None
    values = values.ravel(order="F")  # as CasADi lays out a matrix
    if len(values) not in (1, size):
        raise InputError(f"The nlp's {key} has {len(values)} entries. It needs {size}, or one.")
    for i in np.flatnonzero(~np.isfinite(values) & (values != default)):
        raise InputError(f"The nlp's {key}[{i}] cannot be {values[i]}.")
    return np.broadcast_to(values, size)


def _limits(nlp: Mapping[str, Any], of: str, size: int) -> list[list[float | None]]:
    sides = _numbers(nlp, f"lb{of}", size, -np.inf), _numbers(nlp, f"ub{of}", size, np.inf)
    return [[value if math.isfinite(value) else None for value in side.tolist()] for side in sides]


def _replay(function: ca.Function, m: Any) -> list[list[Any]]:
    """The function's outputs, from running its instructions on the model's components."""
    count, uses = function.n_instructions(), Counter[int]()
    writers: dict[int, int] = {}  # the instruction that last wrote to each work slot
    sources: list[list[int]] = []  # for each instruction, those that computed its arguments
    for k in range(count):
        clock.look()
        code = function.instruction_id(k)
        if code not in OPERATIONS and code not in (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST):
            name = next(n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == code)
            raise _not_algebra() if code == ca.OP_CALL else _not_algebra(name[3:].lower())
        slots = [] if code in (ca.OP_INPUT, ca.OP_CONST) else function.instruction_input(k)
        sources.append([writers[slot] for slot in slots])
        uses.update(sources[k])
        if code != ca.OP_OUTPUT:
            writers[function.instruction_output(k)[0]] = k

    results: dict[int, Any] = {}
    inputs = list(m.x.values()), list(m.p.values())
    outputs = [[0.0] * function.numel_out(i) for i in range(2)]
    for k in range(count):
        clock.look()
        code, arguments = function.instruction_id(k), [results[i] for i in sources[k]]
        if code == ca.OP_OUTPUT:
            which, i = function.instruction_output(k)
            outputs[which][i] = arguments[0]
        elif code == ca.OP_INPUT:
            which, i = function.instruction_input(k)
            results[k] = inputs[which][i]
        elif code == ca.OP_CONST:
            results[k] = function.instruction_constant(k)
        else:
            result = OPERATIONS[code](*arguments)
            # Pyomo would merge a shared sum into each sum that uses it, doubling its length.
            results[k] = _named(m, result) if uses[k] > 1 else result
    return outputs


def _named(m: Any, expression: Any) -> Any:
    m.shared[len(m.shared)] = expression
    return m.shared[len(m.shared) - 1]
