"""Arithmetic on numbers or on CasADi expressions of genes, for simulations that serve both.

It spends no kernel instruction on a number or on an infinite limit.
"""

import functools
import math
from typing import Any

import casadi as ca

from setpoint.formulations.translate import add

Value = Any
"""A float, or a CasADi expression of the genes."""

AT_REST = 1e-6
"""A store or a machine with no more power than this is at rest. It is the audit's tolerance."""


def lesser(a: Value, b: Value) -> Value:
    if isinstance(b, ca.SX):
        a, b = b, a
    if not isinstance(a, ca.SX):
        return min(a, b)
    return a if not isinstance(b, ca.SX) and b == math.inf else ca.SX.binary(ca.OP_FMIN, a, b)


def greater(a: Value, b: Value) -> Value:
    if isinstance(b, ca.SX):
        a, b = b, a
    if not isinstance(a, ca.SX):
        return max(a, b)
    return a if not isinstance(b, ca.SX) and b == -math.inf else ca.SX.binary(ca.OP_FMAX, a, b)


def clip(value: Value, low: Value, high: Value) -> Value:
    return lesser(greater(value, low), high)


def total(*values: Value) -> Value:
    constant, symbols = 0.0, []
    for value in values:
        if isinstance(value, ca.SX):
            symbols.append(value)
        else:
            constant += value
    if math.isinf(constant) or not symbols:
        return float(constant)
    return functools.reduce(add, [*symbols, constant] if constant else symbols)


def reaches(value: Value, threshold: Value) -> Value:
    """1 if `value >= threshold`, else 0.

    Every switch in a simulation is one of these, so a gradient solver can put a sigmoid in its
    place when it differentiates. That of a gene itself and a number is an on/off function.
    """
    if isinstance(value, ca.SX) or isinstance(threshold, ca.SX):
        return ca.SX.binary(ca.OP_LE, threshold, value)
    return float(value >= threshold)


def is_flowing(power: Value) -> Value:
    """1 if a power is more than that of a device at rest."""
    if isinstance(power, ca.SX):
        return ca.SX.binary(ca.OP_LT, AT_REST, power)
    return float(power > AT_REST)


def either(*flags: Value) -> Value:
    """1 if any of the flags is 1."""
    if any(flag for flag in flags if not isinstance(flag, ca.SX)):
        return 1.0
    symbols = [flag for flag in flags if isinstance(flag, ca.SX)]
    return functools.reduce(lambda a, b: a + b - a * b, symbols) if symbols else 0.0
