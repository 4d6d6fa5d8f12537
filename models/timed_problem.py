"""What the models that run over a horizon share: times in messages, tables and charts."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from setpoint.data.horizon import Horizon
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.pyomo_problem import PyomoProblem


class TimedProblem(PyomoProblem):
    def __init__(self, model: Any, name: str, horizon: Horizon) -> None:
        super().__init__(model, name)
        self.horizon = horizon

    def step_label(self, step: int) -> str:
        return self.horizon.label(step)

    def table(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Columns with a value per step, indexed by the time at which the step begins."""
        return pd.DataFrame(columns).set_axis(pd.Index(self.horizon.stamps(), name="time"))

    def time_chart(self, *panels: Panel) -> Chart:
        labels = [self.horizon.label(step) for step in range(self.horizon.steps)]
        edges = list(range(self.horizon.steps + 1))
        return Chart(self.name, "Time", list(panels), edges, labels)
