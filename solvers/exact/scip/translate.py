"""Pyomo expressions in SCIP's terms, rewritten wherever SCIP's own treatment would be unsound."""

import math
from collections.abc import Sequence
from typing import Any

import pyscipopt as scip
from pyomo.contrib.fbbt import interval
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyscipopt.scip import SumExpr, buildGenExprObj

from setpoint.formulations import clock
from setpoint.formulations.scaling import ROUNDING_NOISE
from setpoint.formulations.walk import Walk, apply
from setpoint.solvers.exact.scip.forms import OVERFLOW, Form, Part

LARGEST_TREE = 100
"""SCIP copies a subexpression at each use, so a larger one that recurs gets its own variable."""
ZERO = 1e-9
"""SCIP drops coefficients up to this size, and keeps this far from a pole."""
INVERSES = {
    "asin": (-math.pi / 2, math.pi / 2),
    "acos": (0.0, math.pi),
    "atan": (-math.pi / 2, math.pi / 2),
    "acosh": (0.0, math.inf),
}
"""Each becomes a variable within this range, and an equation."""


class Inexpressible(Exception):
    """SCIP has no counterpart of a term. The message completes "it has ..."."""


class ScipTranslator(Walk):
    """Builds the silent `pyscipopt.Model` in `scip`, which is a relaxation of what it is given."""

    def __init__(self) -> None:
        super().__init__()
        self.scip = scip.Model()
        self.scip.hideOutput()
        self.helpers: list[tuple[Any, Any, float]] = []
        """Each added variable, the Pyomo expression that it stands for, and its unit."""
        self.has_faint_terms = False
        """Whether a term that counts had too small a weight, and was replaced by its range."""
        self.is_unsound = False
        """Whether an ordinary point may hold a value that SCIP takes for infinite, or for zero."""

    def hold(self, form: Form, low: float, high: float, slack: Any = None) -> None:
        """Keep a form between limits, which a `slack` expression widens."""
        body = self.written(form._replace(constant=0.0))
        low, high = low - form.constant, high - form.constant
        rows = [(body, low, high)]
        if slack is not None:
            rows = [(body + slack, low, math.inf), (body - slack, -math.inf, high)]
        for body, low, high in rows:
            if math.isfinite(low) or math.isfinite(high):
                self.scip.addCons(scip.ExprCons(body, finite(low), finite(high)))

    def helper(
        self, meaning: Any, unit: float = 1.0, low: float = -math.inf, high: float = math.inf
    ) -> Form:
        """A new variable, which is `meaning / unit`."""
        var = self.scip.addVar(f"y{len(self.helpers)}", lb=finite(low), ub=finite(high))
        self.helpers.append((var, meaning, unit))
        return Form.of(Part(var, low, high, is_variable=True))

    def written(self, form: Form) -> Any:
        """A SCIP expression, in linear time, which `+` on nonlinear expressions is not."""
        terms = [_with_weight_inside(weight, part) for weight, part in form.terms]
        huge = [interval.mul(w, w, part.low, part.high) for w, part in terms if part.overflows]
        rising, falling = (
            [k for k, ends in enumerate(huge) if s * ends[s > 0] > OVERFLOW] for s in (1, -1)
        )
        self.is_unsound |= bool(
            rising and falling and len({*rising, *falling}) > 1
        )  # they may cancel
        terms = self._without_faint(terms)
        values = [part.value if weight == 1 else weight * part.value for weight, part in terms]
        polynomial = scip.quicksum(v for v in values if isinstance(v, scip.Expr)) + form.constant
        curved = [v for v in values if not isinstance(v, scip.Expr)]
        if not curved:
            return polynomial
        total = SumExpr()
        total.children = curved
        return total + polynomial

    def _without_faint(self, terms: list[tuple[float, Part]]) -> list[tuple[float, Part]]:
        """SCIP would drop tiny weights. A variable with their terms' range takes their place."""
        if not (faint := tuple(term for term in terms if abs(term[0]) <= ZERO)):
            return terms
        rest = [term for term in terms if abs(term[0]) > ZERO]
        noise = ROUNDING_NOISE * max((abs(weight) for weight, _ in rest), default=0.0)
        faint = tuple(
            (w, part) for w, part in faint if abs(w) > noise or part.high - part.low < math.inf
        )
        low, high = Form(0.0, faint).range()
        if max(-low, high) <= ZERO:
            return rest
        self.has_faint_terms |= max(-low, high) > 100 * ZERO
        if math.isinf(high - low):  # that would leave nothing of the row, so SCIP only finds points
            self.is_unsound = True
            return terms
        return [*rest, *self.helper(0.0, 1.0, low, high).terms]

    # The walk

    def constant(self, value: float) -> Form:
        return Form(value)

    def beforeChild(self, parent: Any, node: Any, position: int) -> tuple[bool, Any]:
        if isinstance(parent, nodes.Expr_ifExpression) and position:
            condition = self.beforeChild(None, parent.args[0], 0)[1]
            if position != (1 if condition.constant else 2):
                return False, Form()  # the domain of the branch not taken restricts nothing
        _, form = self._done.get(id(node), (None, Form()))
        if form.size > LARGEST_TREE:
            factor, rest = form.normalised()
            var = self.helper(node, factor, *rest.range())
            self.hold(rest.plus(var, -1.0), 0.0, 0.0)
            self._done[id(node)] = node, var.times(factor)
        return super().beforeChild(parent, node, position)

    def operation(self, node: Any, args: Sequence[Form]) -> Form:
        clock.look()
        if not any(arg.terms for arg in args):
            return Form(apply(node, [arg.constant for arg in args]))
        match node:
            case nodes.SumExpression():
                return Form.sum(args)
            case nodes.NegationExpression():
                return args[0].times(-1.0)
            case nodes.ProductExpression():
                return self._product(*args)
            case nodes.DivisionExpression():
                return self._quotient(node, *args)
            case nodes.PowExpression():
                return self._power(node, *args)
            case MaxExpression():
                return self._largest(args)
            case MinExpression():
                return self._largest([arg.times(-1.0) for arg in args]).times(-1.0)
            case nodes.UnaryFunctionExpression():
                return self._function(node, args[0])
            case nodes.Expr_ifExpression() if not args[0].terms:
                return args[1] if args[0].constant else args[2]
        raise Inexpressible("a condition on a variable")

    def _part(self, form: Form) -> Part:
        """A form as one part."""
        if len(form.terms) == 1 and form.terms[0][0] == 1 and not form.constant:
            return form.terms[0][1]
        overflows = any(part.overflows for _, part in form.terms)
        return Part(self.written(form), *form.range(), form.size, overflows=overflows)

    def _factored(self, form: Form) -> tuple[float, Part]:
        factor, rest = form.normalised()
        return factor, self._part(rest)

    def _shrunk(self, part: Part) -> Part:
        """The argument of a function that can turn a huge value into an ordinary one."""
        self.is_unsound |= part.overflows
        return part

    def _product(self, a: Form, b: Form) -> Form:
        if not (a.terms and b.terms):
            return a.times(b.constant) if a.terms else b.times(a.constant)
        a, b = sorted((a, b), key=lambda form: len(form.terms) + bool(form.constant))
        if a.is_linear and b.is_linear and len(a.terms) == 1 and not a.constant:
            # SCIP finds a quadratic form only in its expanded terms.
            u, p = a.terms[0]
            terms = tuple((u * v, _times(p, q, p.value * q.value)) for v, q in b.terms)
            return Form(0.0, terms).plus(a, b.constant)
        (u, p), (v, q) = self._factored(a), self._factored(b)
        for huge, other in ((p, q), (q, p)):
            self.is_unsound |= huge.overflows and other.low < 1e-4 and other.high > -1e-4
        return Form.of(_times(p, q, buildGenExprObj(p.value) * q.value), u * v)

    def _quotient(self, node: Any, a: Form, b: Form) -> Form:
        """`node` is the Pyomo expression `a / b`, if there is one."""
        if not b.terms:
            return a.times(1 / b.constant if b.constant else math.nan)
        v, q = self._factored(b)
        inverse = interval.inv(q.low, q.high, 0.0)
        self._shrunk(q)
        if q.low > ZERO or q.high < -ZERO:
            return self._product(
                a, Form.of(Part(q.value**-1, inverse[0], inverse[1], q.size), 1 / v)
            )
        # SCIP would cut out the neighbourhood of the pole. This equation keeps it.
        u, rest = a.normalised() if a.terms else (a.constant or 1.0, Form(float(bool(a.constant))))
        ratio = self.helper(node, u / v, *interval.mul(*rest.range(), *inverse))
        self.hold(self._product(ratio, Form.of(q)).plus(rest, -1.0), 0.0, 0.0)
        return ratio.times(u / v)

    def _power(self, node: Any, base: Form, exponent: Form) -> Form:
        if exponent.terms:
            if not base.range()[0] > 0:
                raise Inexpressible("a variable power of a base that may not be positive")
            return self._exp(self._product(exponent, self._log(None, base)))
        if (k := exponent.constant) in (0, 1):
            return base if k else Form(1.0)
        factor, p = self._factored(base)
        if k < 0 and not (p.low > ZERO or p.high < -ZERO):
            return self._quotient(node, Form(1.0), self._power(None, base, Form(-k)))
        low, high = (max(p.low, 0.0), max(p.high, 0.0)) if k % 1 else (p.low, p.high)
        ends = [_raised(end, k) for end in (low, high)] + [0.0] * (low < 0 < high)
        value = buildGenExprObj((self._shrunk(p) if k < 1 else p).value) ** k
        return Form.of(_grown(Part(value, min(ends), max(ends), p.size), p), _raised(factor, k))

    def _exp(self, form: Form) -> Form:
        if not form.terms:
            return Form(math.exp(form.constant))
        low, high = form.range()
        shift = low if 10 < low < 700 else high if -700 < high < -10 else 0.0
        p = self._part(form.plus(-shift))
        low, high = interval.exp(p.low, p.high)
        part = Part(
            scip.exp(p.value), low, high, p.size, overflows=high > OVERFLOW, exponent=p.value
        )
        return Form.of(part, math.exp(shift))

    def _log(self, node: Any, form: Form, unit: float = 1.0) -> Form:
        """`node` is `unit * log(form)`, or None if there is no such expression."""
        if not form.terms:
            return Form(math.log(form.constant))
        factor, p = self._factored(form)
        low, high = interval.log(p.low, self._shrunk(p).high)
        if p.low > ZERO:
            return Form.of(Part(scip.log(p.value), low, high, p.size)).plus(math.log(factor))
        meaning = None if node is None else node - unit * math.log(factor)
        logarithm = self.helper(meaning, unit, low, high)  # as for a quotient
        self.hold(self._exp(logarithm).plus(Form.of(p), -1.0), 0.0, 0.0)
        return logarithm.plus(math.log(factor))

    def _abs(self, form: Form) -> Form:
        low, high = form.range()
        if low >= 0 or high <= 0:
            return form.times(1.0 if low >= 0 else -1.0)
        factor, p = self._factored(form)
        part = Part(abs(p.value), 0.0, max(-p.low, p.high), p.size, overflows=p.overflows)
        return Form.of(part, factor)

    def _largest(self, forms: Sequence[Form]) -> Form:
        """By halves, since each comparison holds two copies of its arguments."""
        if len(forms) == 1:
            return forms[0]
        a, b = self._largest(forms[::2]), self._largest(forms[1::2])
        return Form.sum([a, b, self._abs(a.plus(b, -1.0))]).times(0.5)

    def _wave(self, name: str, form: Form) -> Form:
        p = self._shrunk(self._part(form))
        low, high = getattr(interval, name)(p.low, p.high)
        return Form.of(Part(getattr(scip, name)(p.value), low, high, p.size))

    def _cosh(self, form: Form, sign: float = 1.0) -> Form:
        return self._exp(form).plus(self._exp(form.times(-1.0)), sign).times(0.5)

    def _tanh(self, form: Form) -> Form:
        low, high = form.range()
        if low > -15 or high < 15:
            sign = 1.0 if low > -15 else -1.0
            bottom = self._exp(form.times(-2 * sign)).plus(1.0)
            return self._quotient(None, Form(2.0), bottom).plus(-1.0).times(sign)
        # It is odd, so each half can be written with an exponential that stays below 1.
        size, halves = self._abs(form), []
        for sign in (1.0, -1.0):
            half = self._part(size.plus(form, sign).times(0.5))._replace(low=0.0)
            halves.append(self._tanh(Form.of(half)).times(sign))
        return Form.sum(halves)

    def _function(self, node: Any, e: Form) -> Form:
        match name := node.getname():
            case "abs":
                return self._abs(e)
            case "exp":
                return self._exp(e)
            case "sqrt":
                return self._power(node, e, Form(0.5))
            case "log" | "log10":
                unit = 1.0 if name == "log" else 1 / math.log(10)
                return self._log(node, e, unit).times(unit)
            case "sin" | "cos":
                return self._wave(name, e)
            case "tan":
                return self._quotient(node, self._wave("sin", e), self._wave("cos", e))
            case "sinh" | "cosh":
                return self._cosh(e, 1.0 if name == "cosh" else -1.0)
            case "tanh":
                return self._tanh(e)
            case "asinh" | "atanh":
                reach = math.asinh(max(map(abs, e.range()))) if name == "asinh" else math.inf
                y = self.helper(node, 1.0, -reach, reach)
                residual = self._cosh(y, -1.0) if name == "asinh" else self._tanh(y)
            case "asin" | "acos" | "atan" | "acosh":
                y = self.helper(node, 1.0, *INVERSES[name])
                residual = (
                    self._cosh(y)
                    if name == "acosh"
                    else self._wave("cos" if name == "acos" else "sin", y)
                )
                e = self._product(e, self._wave("cos", y)) if name == "atan" else e
            case _:
                raise Inexpressible(f"the function {name}")
        self.is_unsound |= any(part.overflows for _, part in e.terms)
        self.hold(residual.plus(e, -1.0), 0.0, 0.0)
        return y


def _with_weight_inside(weight: float, part: Part) -> tuple[float, Part]:
    """A small weight on an exponential goes into its exponent, where SCIP cannot lose it."""
    if part.exponent is None or not 0 < abs(weight) < 1e-4:
        return weight, part
    low, high = abs(weight) * part.low, abs(weight) * part.high
    value = scip.exp(part.exponent + math.log(abs(weight)))
    return math.copysign(1.0, weight), Part(value, low, high, part.size, overflows=high > OVERFLOW)


def finite(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None


def _raised(value: float, exponent: float) -> float:
    try:
        return value**exponent
    except (OverflowError, ZeroDivisionError):
        return math.copysign(math.inf, value) if exponent % 2 == 1 else math.inf


def _times(p: Part, q: Part, value: Any) -> Part:
    low, high = interval.mul(p.low, p.high, q.low, q.high)
    return _grown(
        Part(value, max(low, 0.0) if p.value is q.value else low, high, p.size + q.size), p, q
    )


def _grown(part: Part, *arguments: Part) -> Part:
    """A product or a power overflows if an argument does, or if finite bounds allow it."""
    reach = max(-part.low, part.high)
    return part._replace(
        overflows=reach > OVERFLOW and (math.isfinite(reach) or any(a.overflows for a in arguments))
    )
