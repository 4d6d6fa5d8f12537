"""Modules that a release showed under another name. That name still imports the same module."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "formulations.display": ("chart", "figure", "mathematics", "tex"),
    "formulations.fitness": ("encoding", "kernel"),
    "solvers.exact": ("bonmin", "highs", "piecewise", "scip"),
    "solvers.gradient": ("ipopt", "local", "polish", "slp"),
    "solvers.heuristic": ("cso", "de", "de_sqp", "phases", "pso", "sa"),
    "solvers.switched": ("cyclic", "enumerate", "filled_function", "rounding"),
}
"""For each package, the modules that were once beside it."""


def _new_name(name: str) -> str | None:
    if name.startswith("setpoint.") and name.count(".") > 1:
        _, layer, module, *inside = name.split(".")
        for package, modules in MOVED.items():
            if package.startswith(f"{layer}.") and module in modules:
                return ".".join(["setpoint", package, module, *inside])
    return None


class _OldNames(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _new_name(name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_new_name(module.__name__) or "")


def keep_old_names() -> None:
    sys.meta_path.insert(0, _OldNames())
