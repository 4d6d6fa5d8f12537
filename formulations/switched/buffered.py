"""Calling a CasADi function on NumPy arrays without conversions."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike


class Buffered:
    """A function with dense arguments and one result. CasADi's columns are NumPy's rows.

    Trailing arguments that are left out keep their last values. The next call overwrites the
    result.
    """

    def __init__(self, function: ca.Function) -> None:
        self._function = function
        self._buffer, self._evaluate = function.buffer()
        self.arguments = [np.zeros(function.numel_in(k)) for k in range(function.n_in())]
        self.results = [np.zeros(function.size_out(k)[::-1]) for k in range(function.n_out())]
        for k, array in enumerate(self.arguments):
            self._buffer.set_arg(k, array.data)
        for k, array in enumerate(self.results):
            self._buffer.set_res(k, array.reshape(-1).data)

    def __call__(self, *arguments: ArrayLike) -> np.ndarray:
        for array, value in zip(self.arguments, arguments, strict=False):
            array[:] = value.ravel() if isinstance(value, np.ndarray) else value
        self._evaluate()
        return self.results[0]
