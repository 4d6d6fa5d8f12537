"""Derivatives through step functions: the sigmoid of equation 1.2.5, put into a CasADi graph."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from setpoint.formulations.translate import column


class SigmoidSlopes:
    """Gradients of `outputs` in which each `a <= b` has the slope of a sigmoid of `b - a`.

    A comparison keeps its value of 0 or 1, so every other slope is the exact one. So is that of the
    margin `b - a`: sigmoids do not compound.
    """

    def __init__(self, x: ca.SX, outputs: ca.SX) -> None:
        exact = ca.Function("exact", [x], [outputs])
        rewritten, margins, known, slopes = _rewrite(exact, x.nonzeros())
        self._margins = ca.Function("margins", [x], [margins])
        weights = ca.SX.sym("weights", outputs.numel())
        gradient = ca.densify(ca.gradient(ca.dot(weights, rewritten), x))
        self._gradient = ca.Function("gradient", [x, known, slopes, weights], [gradient])

    def __call__(self, x: NDArray, which: NDArray, steepness: float) -> NDArray:
        """One row for each of the outputs numbered in `which`."""
        margins = self._margins(x).full().ravel()
        sigmoid = expit(steepness * margins)
        slopes = steepness * sigmoid * (1 - sigmoid)
        weights = np.zeros((self._gradient.numel_in(3), len(which)))
        weights[which, np.arange(len(which))] = 1.0
        return self._gradient(x, margins, slopes, weights).full().T


def _rewrite(function: ca.Function, inputs: list[ca.SX]) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
    """Replay a function with `slope * (margin - known)` added to each comparison.

    `known` is to be given the margin's own value: the addition is nil, and only its slope is left.
    Returns the outputs, the margins, and the symbols `known` and `slope`.
    """
    binary = ca.SX.binary  # ten times faster than Python's operators
    work: dict[int, tuple[ca.SX, ca.SX]] = {}  # each value as it was, and as rewritten
    outputs = [ca.SX(0)] * function.nnz_out()
    margins, known, slopes = [], [], []
    for k, exact in enumerate(function.instructions_sx().nonzeros()):
        op = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            outputs[targets[1]] = work[sources[0]][1]
            continue
        if op == ca.OP_INPUT:
            value = exact = inputs[sources[1]]
        elif op == ca.OP_CONST:
            value = exact
        elif op in (ca.OP_LE, ca.OP_LT):
            margins.append(binary(ca.OP_SUB, work[sources[1]][0], work[sources[0]][0]))
            known.append(ca.SX.sym("known"))
            slopes.append(ca.SX.sym("slope"))
            nil = binary(ca.OP_SUB, margins[-1], known[-1])
            value = binary(ca.OP_ADD, exact, binary(ca.OP_MUL, slopes[-1], nil))
        else:
            operands = [work[source][1] for source in sources]
            value = (binary if len(operands) == 2 else ca.SX.unary)(op, *operands)
        work[targets[0]] = exact, value
    return column(outputs), column(margins), column(known), column(slopes)
