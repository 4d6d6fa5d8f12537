"""What the models that run over a horizon share: times in messages, tables and charts."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from setpoint.data.horizon import Horizon
from setpoint.formulations.components import active_row
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.pyomo_problem import PyomoProblem
from setpoint.formulations.walk import Point
from setpoint.models.roles import Roles

Rates = Callable[[Iterable[Any]], NDArray]


class TimedProblem(PyomoProblem):
    roles = Roles()
    inputs: Any = None
    """The validated case, if it was built from one."""

    def __init__(self, model: Any, name: str, horizon: Horizon) -> None:
        super().__init__(model, name)
        self.horizon = horizon

    def model_for(self, inputs: Any) -> Any:
        """The unedited model of another case of this kind."""
        build: Any = type(self)
        return build(inputs, self.name).model

    def step_label(self, step: int) -> str:
        return self.horizon.label(step)

    def table(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Columns with a value per step, indexed by the time at which the step begins."""
        return pd.DataFrame(columns).set_axis(pd.Index(self.horizon.stamps(), name="time"))

    def marginal_prices(self, point: Point, rates: Rates) -> pd.DataFrame:
        """Prices of energy by step. `rates` gives the multipliers of some constraints."""
        balances = self.roles.balances.items()
        present = [(name, column) for name, column in balances if hasattr(self.model, name)]
        return pd.DataFrame({column: self.per_energy(rates, name) for name, column in present})

    def per_energy(self, rates: Rates, name: str, block: Any = None) -> NDArray:
        """The multipliers of a constraint on power, by step. Without it they are zero."""
        block = self.model if block is None else block
        rows = (active_row(block, name, t) for t in range(self.horizon.steps))
        return rates(rows) / self.horizon.step_hours + 0.0

    def time_chart(self, *panels: Panel) -> Chart:
        labels = [self.horizon.label(step) for step in range(self.horizon.steps)]
        edges = list(range(self.horizon.steps + 1))
        return Chart(self.name, "Time", list(panels), edges, labels)
