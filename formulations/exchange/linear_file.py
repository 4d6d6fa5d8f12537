"""An `.lp` or `.mps` file as a Pyomo model, through HiGHS's reader."""

import math
import re
import tempfile
from pathlib import Path
from typing import Any

import highspy
import pyomo.environ as pyo
from highspy import HighsVarType as Kind
from scipy import sparse

from setpoint.data.errors import InputError, warn
from setpoint.data.files import decode, read_bytes

AS_WRITTEN = {"small_matrix_value": 1e-12, "large_matrix_value": math.inf}
"""HiGHS drops a smaller coefficient, with a warning, and refuses a larger one."""
HARMLESS = re.compile(r": not integer|ignored 0 duplicate values")
"""Warnings of an integer's fractional bound, which is what Pyomo writes for no bound."""


def read_linear(path: Path) -> Any:
    """The model in a file, with the components `x[name]`, `g[name]` and `f`."""
    read = _parse(path)
    lp, hessian = read.lp_, read.hessian_
    m = pyo.ConcreteModel(path.stem)
    m.x = pyo.Var(_names(lp.col_names_, lp.num_col_))
    x, kinds = list(m.x.values()), lp.integrality_ or [Kind.kContinuous] * lp.num_col_
    for var, kind, low, high in zip(x, kinds, lp.col_lower_, lp.col_upper_, strict=True):
        var.domain = pyo.Integers if kind in (Kind.kInteger, Kind.kSemiInteger) else pyo.Reals
        var.bounds = _limit(low), _limit(high)
    _let_be_zero(m, [v for v, k in zip(x, kinds, strict=True) if k.name.startswith("kSemi")], path)

    m.g = pyo.Constraint(_names(lp.row_names_, lp.num_row_))
    rows = _entries(lp.a_matrix_, (lp.num_row_, lp.num_col_)).tocsr()
    columns, weights, starts = rows.indices.tolist(), rows.data.tolist(), rows.indptr.tolist()
    limits = zip(
        m.g.index_set(), map(_limit, lp.row_lower_), map(_limit, lp.row_upper_), strict=True
    )
    for j, (name, low, high) in enumerate(limits):
        if low is not None or high is not None:
            terms = [weights[k] * x[columns[k]] for k in range(starts[j], starts[j + 1])]
            body = pyo.quicksum(terms) if terms else 0 * x[0]
            m.g[name] = (body, low) if low == high else (low, body, high)

    terms = [float(price) * var for price, var in zip(lp.col_cost_, x, strict=True) if price]
    if hessian.dim_:  # the lower triangle of Q, in x'Qx / 2
        square = _entries(hessian, (hessian.dim_, hessian.dim_)).tocoo()
        for i, j, weight in zip(square.row, square.col, square.data.tolist(), strict=True):
            terms += [weight / 2 * x[i] ** 2 if i == j else weight * x[i] * x[j]] * bool(weight)
    sense = pyo.maximize if lp.sense_ == highspy.ObjSense.kMaximize else pyo.minimize
    m.f = pyo.Objective(expr=pyo.quicksum(terms) + lp.offset_, sense=sense)
    return m


def _parse(path: Path) -> Any:
    text = decode(read_bytes(path), path.name)
    highs, log = highspy.Highs(), list[str]()
    for key, value in {"log_to_console": False, **AS_WRITTEN}.items():
        highs.setOptionValue(key, value)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, f"model{path.suffix.lower()}")
        plain.write_text(text + "\n", encoding="utf-8")
        status = highs.readModel(str(plain))

    def said(level: str) -> list[str]:
        found = (line.removeprefix(level) for line in log if line.startswith(level))
        return [line.replace(str(plain), path.name).strip() for line in found]

    if status == highspy.HighsStatus.kError:
        raise InputError(f"{path} cannot be read by HiGHS: {[*said('ERROR:'), 'no reason'][0]}")
    if not highs.getNumCol():
        raise InputError(f"{path} holds no variables.")
    for doubt in [line for line in said("WARNING:") if not HARMLESS.search(line)][:5]:
        warn(f"{path}: {doubt}")
    return highs.getModel()


def _names(names: list[str], count: int) -> Any:
    return names if count == len(set(names)) else range(count)


def _limit(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _entries(matrix: Any, shape: tuple[int, int]) -> sparse.csc_array:
    return sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), shape=shape)


def _let_be_zero(m: Any, variables: list[Any], path: Path) -> None:
    """A semi-continuous variable is zero or within its bounds."""
    if not variables:
        return
    m.on = pyo.Var([var.index() for var in variables], domain=pyo.Binary)
    m.within = pyo.Constraint(m.on.index_set(), ["lower", "upper"])
    for var, on in zip(variables, m.on.values(), strict=True):
        low, high = var.bounds
        if low is None or high is None:
            raise InputError(f"{path}: the semi-continuous {var.index()} needs two finite bounds.")
        m.within[var.index(), "lower"] = var >= low * on
        m.within[var.index(), "upper"] = var <= high * on
        var.bounds = min(low, 0), max(high, 0)
