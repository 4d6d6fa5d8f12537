"""Setpoint: write a scheduling model once, run every solver on it, get an audited schedule."""

import importlib
from typing import TYPE_CHECKING, Any

from setpoint.data.errors import InputError, InputWarning
from setpoint.moved import keep_old_names
from setpoint.registration import register_with_pyomo

if TYPE_CHECKING:
    from setpoint.data.series import read_series
    from setpoint.formulations.problem import Problem
    from setpoint.formulations.switched import SwitchedSystem
    from setpoint.kernel import fitness
    from setpoint.loading import load
    from setpoint.solvers.result import Result
    from setpoint.solving import check, solve
    from setpoint.studies.backtest import backtest
    from setpoint.studies.comparison import compare
    from setpoint.studies.front import pareto
    from setpoint.studies.sweeping import sweep
    from setpoint.studies.windows import rolling

__all__ = [
    "InputError",
    "InputWarning",
    "Problem",
    "Result",
    "SwitchedSystem",
    "backtest",
    "check",
    "compare",
    "fitness",
    "load",
    "pareto",
    "read_series",
    "rolling",
    "solve",
    "sweep",
]

_HOMES = {
    "Problem": "formulations.problem",
    "Result": "solvers.result",
    "SwitchedSystem": "formulations.switched",
    "backtest": "studies.backtest",
    "check": "solving",
    "compare": "studies.comparison",
    "fitness": "kernel",
    "load": "loading",
    "pareto": "studies.front",
    "read_series": "data.series",
    "rolling": "studies.windows",
    "solve": "solving",
    "sweep": "studies.sweeping",
}
"""The module of each name. The libraries take seconds to import, so each waits until it is used."""


def __getattr__(name: str) -> Any:
    """A public name, or else a module that one of them brings along, such as `setpoint.solvers`."""
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f"setpoint.{_HOMES[name]}"), name)
    elif name in ("formulations", "loading", "models", "solvers", "solving", "studies"):
        for home in _HOMES.values():
            importlib.import_module(f"setpoint.{home}")
    if name not in globals():
        raise AttributeError(f"module 'setpoint' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


keep_old_names()
register_with_pyomo()
