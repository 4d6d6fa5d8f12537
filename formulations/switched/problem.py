"""A switched system as a problem that solvers take."""

import hashlib
import math
import sys
from dataclasses import fields
from functools import cached_property

import numpy as np
import pandas as pd

from setpoint.data.errors import InputError
from setpoint.formulations.audit import Audit
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.fitness import Fitness
from setpoint.formulations.problem import Feature, Problem, Snapshot
from setpoint.formulations.pyomo_problem import numeric_columns
from setpoint.formulations.switched.audit import TOLERANCE, Auditor
from setpoint.formulations.switched.encoding import switched_fitness
from setpoint.formulations.switched.equations import Block, Equations
from setpoint.formulations.switched.lower_level import LowerLevel
from setpoint.formulations.switched.mathematics import to_markdown
from setpoint.formulations.switched.plan import Plan, Rules
from setpoint.formulations.switched.system import SwitchedSystem

CHART_POINTS = 400


class SwitchedProblem(Problem):
    """A problem whose `model` is a `SwitchedSystem`."""

    model: SwitchedSystem

    def __init__(self, model: SwitchedSystem, name: str = "switched system") -> None:
        self.model, self.name = model, name

    def freeze(self) -> "SwitchedSnapshot":
        return SwitchedSnapshot(self)

    def _repr_markdown_(self) -> str:
        return to_markdown(self.model)


class SwitchedSnapshot(Snapshot):
    """A switched system during one solve. A point is `Plan.point()`."""

    problem: SwitchedProblem
    features = frozenset({Feature.SWITCHED})
    tolerance = TOLERANCE

    def __init__(self, problem: SwitchedProblem) -> None:
        self.problem = problem
        self.rules = Rules.of(problem.model)
        self.equations = Equations.of(problem.model, self.rules.horizon[1])
        self.auditor = Auditor(self.equations, self.rules)

    @cached_property
    def lower_level(self) -> LowerLevel:
        """The solver of durations. It is compiled on first use."""
        return LowerLevel(self.auditor)

    def fingerprint(self) -> str:
        parts = [getattr(self.equations, field.name) for field in fields(self.equations)]
        content = [
            (part.names, part.function.serialize(), part.lower, part.upper)
            if isinstance(part, Block)
            else part
            for part in parts
        ]
        with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
            return hashlib.sha256(repr((content, self.rules)).encode()).hexdigest()

    def audit(self, x: np.ndarray) -> Audit:
        return self.auditor(Plan.at(x))

    def measure(self, x: np.ndarray) -> tuple[float, float]:
        audit = self.audit(x)
        if math.isfinite(audit.objective + audit.max_violation):
            return audit.objective, audit.max_violation
        return math.inf, math.inf

    def fitness(self, *, repair: bool = True) -> Fitness:
        return switched_fitness(self.lower_level)

    def schedule(self, x: np.ndarray) -> pd.DataFrame:
        """A row for each arc. Controls and states are those at its end."""
        plan = Plan.at(x).merged()
        table = pd.DataFrame({"mode": np.array(plan.modes) + 1, "duration": plan.durations})
        table["start"] = np.concatenate([[0], np.cumsum(plan.durations)[:-1]])
        if not self.rules.names[0].isdecimal():
            table["mode_name"] = [self.rules.names[mode] for mode in plan.modes]
        path = self.auditor.simulate(plan)
        ends = np.flatnonzero(np.diff(path.arcs, append=-1))
        names = [*self.equations.controls.names, *self.equations.rate.names]
        table[names] = np.hstack([path.evaluate(self.equations.controls), path.states])[ends]
        return table

    def from_schedule(self, table: pd.DataFrame) -> np.ndarray:
        """Only the columns `mode` and `duration` are read."""
        columns, count = numeric_columns(table, ["mode", "duration"]), len(self.rules.names)
        if table.empty:
            raise InputError("The schedule has no rows. It needs a mode and a duration per arc.")
        for row, mode in enumerate(columns["mode"], start=1):
            if mode not in range(1, count + 1):
                raise InputError(
                    f"The schedule, row {row}: mode {mode:g} is not a whole number "
                    f"from 1 to {count}."
                )
        modes = tuple(int(mode) - 1 for mode in columns["mode"])
        return Plan(modes, np.array(columns["duration"])).point(self.rules.arcs)

    def tables(self, x: np.ndarray) -> dict[str, pd.DataFrame]:
        return {"trajectory": self._trajectory(Plan.at(x).merged())}

    def chart(self, x: np.ndarray) -> Chart:
        plan, equations = Plan.at(x).merged(), self.equations
        table = self._trajectory(plan)
        switching_times = np.concatenate([[0], np.cumsum(plan.durations)])
        stays = {"": [self.rules.names[mode] for mode in plan.modes]}
        panels = [Panel("Mode", lanes=stays, edges=switching_times)]
        if given := [*equations.controls.names, *equations.inputs.names]:
            label = given[0] if len(given) == 1 else "Controls and inputs"
            panels.append(Panel(label, lines={name: table[name].to_numpy() for name in given}))
        path = equations.path
        bounds = dict(zip(path.names, zip(path.lower, path.upper, strict=True), strict=True))
        for name in equations.rate.names:
            sides = zip(("minimum", "maximum"), bounds.get(name, ()), strict=False)
            limits = {side: float(level) for side, level in sides if np.isfinite(level)}
            panels.append(Panel(name, lines={name: table[name].to_numpy()}, limits=limits))
        unit = self.problem.model.time_unit
        label = f"Time [{unit}]" if unit else "Time"
        return Chart(self.problem.name, label, panels, edges=table["time"].to_numpy())

    def _trajectory(self, plan: Plan) -> pd.DataFrame:
        """The simulation at evenly spread times, and on both sides of each switch."""
        path, equations = self.auditor.simulate(plan), self.equations
        spread = np.searchsorted(path.times, np.linspace(0, path.times[-1], CHART_POINTS))
        before_switch = np.flatnonzero(np.diff(path.arcs))
        rows = np.unique(np.concatenate([spread, before_switch, before_switch + 1]))
        values = np.hstack([path.evaluate(equations.controls), path.inputs, path.states])
        names = [*equations.controls.names, *equations.inputs.names, *equations.rate.names]
        columns = dict(zip(names, values[rows].T, strict=True))
        return pd.DataFrame({"time": path.times[rows], "mode": path.modes[rows] + 1, **columns})
