"""Makes Setpoint known to Pyomo's `SolverFactory`, without importing Pyomo for that."""

import importlib.util
import sys
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

FACTORY = "pyomo.opt.base.solvers"


def register_with_pyomo() -> None:
    """Register now if Pyomo is loaded, and otherwise as soon as it is."""
    if FACTORY in sys.modules:
        _register(sys.modules[FACTORY])
    else:
        sys.meta_path.insert(0, _OnImport())


class _OnImport(MetaPathFinder):
    _asked = False

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        if name != FACTORY or self._asked:
            return None
        self._asked = True
        spec: Any = importlib.util.find_spec(name)
        load = spec.loader.exec_module

        def load_and_register(module: ModuleType) -> None:
            load(module)
            _register(module)

        spec.loader.exec_module = load_and_register
        return spec


def _register(module: Any) -> None:
    doc = "Setpoint: any of its solvers, with an audit"
    module.SolverFactory.register("setpoint", doc=doc)(_create)


def _create(**keywords: Any) -> Any:
    from setpoint.pyomo_solver import PyomoSolver

    return PyomoSolver(**keywords)
