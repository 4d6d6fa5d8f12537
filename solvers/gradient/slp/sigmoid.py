"""Derivatives through step functions: the sigmoid of equation 1.2.5, put into a CasADi graph."""

from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from setpoint.formulations.translate import column

_binary = ca.SX.binary  # ten times faster than Python's operators


class OnOffSlopes:
    """The thesis's gradients: those of `outputs` with a sigmoid in place of each on/off function.

    An on/off function (eq. 1.2.4) compares a set point itself with a number. Any other comparison,
    as in a repair or a rounded time, keeps its exact value and has no slope.
    """

    def __init__(self, x: ca.SX, outputs: ca.SX) -> None:
        steepness = ca.SX.sym("steepness")

        def switch(exact: ca.SX, low: ca.SX, high: ca.SX) -> ca.SX:
            if any(a.is_symbolic() and b.is_constant() for a, b in ((low, high), (high, low))):
                return (1 + ca.tanh(steepness * (high - low) / 2)) / 2  # cannot overflow
            return exact

        self._gradient = _gradient(x, _rewrite(x, outputs, switch), steepness)

    def __call__(self, x: NDArray, which: NDArray, steepness: float) -> NDArray:
        """One row for each of the outputs numbered in `which`."""
        return _rows(self._gradient, which, x, steepness)


class SigmoidSlopes:
    """Gradients of `outputs` in which each `a <= b` has the slope of a sigmoid of `b - a`.

    A comparison keeps its value of 0 or 1, so every other slope is the exact one. So is that of the
    margin `b - a`: sigmoids do not compound.
    """

    def __init__(self, x: ca.SX, outputs: ca.SX) -> None:
        margins, known, slopes = [], [], []

        def switch(exact: ca.SX, low: ca.SX, high: ca.SX) -> ca.SX:
            """`known` is given the margin's own value: the addition is nil but for its slope."""
            margins.append(_binary(ca.OP_SUB, high, low))
            known.append(ca.SX.sym("known"))
            slopes.append(ca.SX.sym("slope"))
            nil = _binary(ca.OP_SUB, margins[-1], known[-1])
            return _binary(ca.OP_ADD, exact, _binary(ca.OP_MUL, slopes[-1], nil))

        rewritten = _rewrite(x, outputs, switch)
        self._margins = ca.Function("margins", [x], [column(margins)])
        self._gradient = _gradient(x, rewritten, column(known), column(slopes))

    def __call__(self, x: NDArray, which: NDArray, steepness: float) -> NDArray:
        """One row for each of the outputs numbered in `which`."""
        margins = self._margins(x).full().ravel()
        sigmoid = expit(steepness * margins)
        return _rows(self._gradient, which, x, margins, steepness * sigmoid * (1 - sigmoid))


def _gradient(x: ca.SX, outputs: ca.SX, *parameters: ca.SX) -> ca.Function:
    """From `x`, the parameters and a weight for each output to the weighted sum's gradient."""
    weights = ca.SX.sym("weights", outputs.numel())
    gradient = ca.densify(ca.gradient(ca.dot(weights, outputs), x))
    return ca.Function("gradient", [x, *parameters, weights], [gradient])


def _rows(gradient: ca.Function, which: NDArray, *arguments: NDArray | float) -> NDArray:
    weights = np.zeros((gradient.numel_in(len(arguments)), len(which)))
    weights[which, np.arange(len(which))] = 1.0
    return gradient(*arguments, weights).full().T


def _rewrite(x: ca.SX, outputs: ca.SX, switch: Callable[[ca.SX, ca.SX, ca.SX], ca.SX]) -> ca.SX:
    """Replay `outputs` with `switch(comparison, low, high)` in place of each `low <= high`.

    Comparisons, logic and the choice of a branch all see the exact values.
    """
    function, inputs = ca.Function("exact", [x], [outputs]), x.nonzeros()
    work: dict[int, tuple[ca.SX, ca.SX]] = {}  # each value as it was, and as rewritten
    rewritten = [ca.SX(0)] * function.nnz_out()
    for k, exact in enumerate(function.instructions_sx().nonzeros()):
        op = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            rewritten[targets[1]] = work[sources[0]][1]
            continue
        if op == ca.OP_INPUT:
            value = exact = inputs[sources[1]]
        elif op in (ca.OP_CONST, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR):
            value = exact
        elif op in (ca.OP_LE, ca.OP_LT):
            value = switch(exact, work[sources[0]][0], work[sources[1]][0])
        elif op == ca.OP_IF_ELSE_ZERO:
            value = _binary(op, work[sources[0]][0], work[sources[1]][1])
        else:
            operands = [work[source][1] for source in sources]
            value = (_binary if len(operands) == 2 else ca.SX.unary)(op, *operands)
        work[targets[0]] = exact, value
    return column(rewritten)
