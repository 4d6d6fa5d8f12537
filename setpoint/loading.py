"""From whatever a user hands over to a `Problem`."""

import contextlib
import os
import runpy
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import casadi as ca
from pyomo.core.base.block import BlockData

from setpoint.data.case_file import read_case
from setpoint.data.errors import InputError
from setpoint.formulations.collector import collector_paused
from setpoint.formulations.exchange.linear_file import read_linear
from setpoint.formulations.exchange.nl_file import read_nl
from setpoint.formulations.exchange.opti import OptiProblem
from setpoint.formulations.nlp_dict import model_from_nlp
from setpoint.formulations.problem import Problem
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.models import build_problem

READERS = {".nl": read_nl, ".lp": read_linear, ".mps": read_linear}


def load(
    case: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None, /, **keys: Any
) -> Problem:
    """Build a problem from a case.

    Args:
        case: A name from `setpoint cases`, a dict of a case's keys, or a file. The file is a
            `.toml` or `.xlsx` case, a model as `.nl`, `.lp` or `.mps`, or a `.py` file that defines
            `model`. A `.py` file is code, and is run.
        overrides: Values that replace the case's, by dotted key, as in `{"battery.soc_min": 0.2}`.
        **keys: The same as keywords, with `__` for the dot, as in `battery__soc_min=0.2`.

    Returns:
        The problem. Its `model` may be edited before a solve.

    Raises:
        InputError: If the case cannot be used. The message names the file and the key or row.

    Examples:
        >>> len(load("eld3", demand=[700, 850]).model.steps)
        2
    """
    changes = {**(overrides or {}), **keys}
    if isinstance(case, Mapping):
        return _build(case, changes)
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"A case is a name, a file or a dict, not a {type(case).__name__}.")
    path = Path(case)
    suffix = path.suffix.lower()
    if suffix != ".py" and suffix not in READERS:
        return _build(case, changes)
    if changes:
        kind = "code" if suffix == ".py" else "algebra"
        raise InputError(f"{case} is {kind}, so it has no key {next(iter(changes))!r} to override.")
    return _run_file(path) if suffix == ".py" else PyomoProblem(READERS[suffix](path), path.stem)


def _build(case: Any, changes: Mapping[str, Any]) -> Problem:
    with collector_paused():
        return build_problem(read_case(case, changes))


def as_problem(source: Any) -> Problem:
    """A problem from itself, a case, a model in Pyomo or CasADi, or a switched system."""
    if isinstance(source, Problem):
        return source
    if isinstance(source, str | Path):
        return load(source)
    if isinstance(source, BlockData):
        return PyomoProblem(source)
    if isinstance(source, Mapping):
        return load(source) if "model" in source else PyomoProblem(model_from_nlp(source))
    if isinstance(source, ca.Opti):
        return OptiProblem(source)
    from setpoint.formulations import switched  # slow to import, and seldom needed

    if isinstance(source, switched.SwitchedSystem):
        return switched.SwitchedProblem(source)
    raise InputError(
        f"Cannot solve a {type(source).__name__}. Give a problem from setpoint.load, "
        "a Pyomo model, a CasADi Opti or nlp dict, or a SwitchedSystem."
    )


def is_data(source: Any) -> bool:
    """Whether `as_problem` makes a new model of this, which the caller has no way to reach."""
    if isinstance(source, str | Path):
        return Path(source).suffix.lower() != ".py"
    return isinstance(source, Mapping)


def _run_file(path: Path) -> Problem:
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # as `python model.py` would, so that it finds its neighbours
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output belongs to the result
            names = runpy.run_path(str(path), run_name="setpoint_case")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(folder)
    if "model" not in names or isinstance(names["model"], str | Path):
        raise InputError(
            f"{path} must define `model`: a Pyomo model, a CasADi Opti or nlp dict, a "
            "SwitchedSystem or a problem from setpoint.load."
        )
    try:
        problem = as_problem(names["model"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    problem.name = path.stem
    return problem
