"""A CasADi function as machine code that evaluates several inputs at once, one per vector lane."""

import ctypes
import threading

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.fitness.kernel.build import CannotCompile, build_library, cores
from setpoint.formulations.fitness.kernel.source import emit

__all__ = ["CannotCompile", "Kernel", "build_library", "cores"]

WORK_PER_THREAD = 4_000_000
"""Instructions times rows that make a thread worth starting: about half a millisecond."""


class Kernel:
    """Evaluates an SX function on each row of a matrix.

    A row holds the function's inputs end to end, and a row of the result its outputs. Where the
    function cannot be compiled, CasADi's interpreter runs it, and `description` says why.

    >>> x = ca.SX.sym("x", 2)
    >>> Kernel(ca.Function("f", [x], [x[0] * x[1]]))(np.array([[2.0, 3.0], [4.0, 5.0]])).ravel()
    array([ 6., 20.])
    """

    def __init__(self, function: ca.Function, *, compiled: bool = True) -> None:
        self._function = function = _flatten(function)
        self._inputs, self._outputs = function.nnz_in(), function.nnz_out()
        self._instructions = function.n_instructions()
        self.compiled = False
        self.lanes = 1
        self.description = "CasADi's interpreter"
        if not compiled:
            return
        try:
            code = emit(function)
            library = build_library(code.sources)
        except CannotCompile as reason:
            self.description += f" ({reason})"
            return
        self._constants = np.array(code.constants, dtype=float)
        self._address = self._constants.ctypes.data
        self._run = library.evaluate
        self._run.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_ssize_t]
        self.compiled = True
        self.lanes = library.lanes()
        self.description = f"compiled, {self.lanes} lanes"

    def __call__(self, rows: NDArray) -> NDArray:
        rows = np.ascontiguousarray(rows, dtype=float)
        if rows.ndim != 2 or rows.shape[1] != self._inputs:
            raise ValueError(f"Expected rows of {self._inputs} values, not shape {rows.shape}.")
        result = np.empty((len(rows), self._outputs))
        evaluate = self._execute if self.compiled else self._interpret
        shares = len(rows) * self._instructions // WORK_PER_THREAD
        if shares < 2 or not self.compiled:
            evaluate(rows, result)
            return result
        size = self.lanes * -(-len(rows) // (self.lanes * min(shares, cores())))
        parts = [(rows[k : k + size], result[k : k + size]) for k in range(0, len(rows), size)]
        threads = [threading.Thread(target=evaluate, args=part) for part in parts[1:]]
        for thread in threads:
            thread.start()
        evaluate(*parts[0])
        for thread in threads:
            thread.join()
        return result

    def _execute(self, rows: NDArray, result: NDArray) -> None:
        if self._run(self._address, rows.ctypes.data, result.ctypes.data, len(rows)):
            self._interpret(rows, result)  # no memory for the work space

    def _interpret(self, rows: NDArray, result: NDArray) -> None:
        if result.size:
            function = self._function if len(rows) == 1 else self._function.map(len(rows))
            buffer, trigger = function.buffer()
            flat = rows.flatten()  # the buffer holds an address, not a reference
            buffer.set_arg(0, flat.data)
            buffer.set_res(0, result.reshape(-1).data)
            trigger()


def _flatten(function: ca.Function) -> ca.Function:
    """The same function with one dense input and one dense output."""
    simple = function.n_in() == function.n_out() == 1 and function.is_a("SXFunction")
    if simple and function.sparsity_out(0).is_dense() and function.sparsity_in(0).is_dense():
        return function
    inputs = [ca.SX.sym("x", *function.size_in(k)) for k in range(function.n_in())]
    outputs = ca.densify(ca.veccat(*function.call(inputs)))
    return ca.Function("flat", [ca.veccat(*inputs)], [outputs])
