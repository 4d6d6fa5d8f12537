"""What the models that run over a horizon share: their times, balances, tables and charts."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyomo.core.expr.visitor import identify_variables

from setpoint.data.errors import InputError
from setpoint.data.horizon import Horizon
from setpoint.formulations.components import active_row
from setpoint.formulations.connection import Connection, by_step
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.edits import AsBuilt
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
        self.as_built = AsBuilt(model)

    def model_for(self, inputs: Any) -> Any:
        """The unedited model of another case of this kind."""
        build: Any = type(self)
        return build(inputs, self.name).model

    def step_label(self, step: int) -> str:
        return self.horizon.label(step)

    def table(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Columns with a value per step, indexed by the time at which the step begins."""
        return pd.DataFrame(columns).set_axis(pd.Index(self.horizon.stamps(), name="time"))

    def connect(self, name: str, power: Any, network: str = "electricity") -> None:
        """Add a device's power to the balance of supply and demand.

        Other constraints that depend on the balance, such as big-M limits, are changed to match.

        Args:
            name: The power's column in the schedule, and its label in the plot.
            power: A variable or expression indexed by step, a list of numbers, or a function of the
                step. It is positive when the device supplies.
            network: "electricity", or "heat" or "cold" where the model has such a balance.
        """
        if not (isinstance(name, str) and name.strip()):
            raise InputError(f"Give connect a name first, then the power, not {name!r:.40}.")
        if name.lower() in map(str.lower, self.connected):
            raise InputError(f"{name} is connected already. Give each power its own name.")
        if network not in (networks := self.networks()):
            raise InputError(
                f"Cannot connect {name}: {self.name} has no {network!r} network. "
                f"It has: {', '.join(networks)}."
            )
        link = Connection(network, by_step(name, power, self.model))
        self._join(name, link)
        self.connected = {**self.connected, name: link}

    def networks(self) -> dict[str, str]:
        """The name of each network's balance."""
        edits, balances = self.edits(), self.roles.balances.items()
        return {
            column.partition("_per_")[0]: name
            for name, column in balances
            if hasattr(self.model, name) or name in edits.changed
        }

    def _join(self, name: str, link: Connection) -> None:
        edits, balance = self.edits(), self.networks()[link.network]
        rows = [edits.balance(balance, t) for t in self.model.steps]
        if all(row is None for row in rows):
            raise InputError(f"Cannot connect {name}: {balance} is not active.")
        self._make_room(name, link)
        for t, (row, power) in enumerate(zip(rows, link.power, strict=True)):
            if row is not None:
                low, body, high = row.to_bounded_expression()
                body = body + edits.scale(balance, t) * power
                row.set_value(body == high if row.equality else (low, body, high))

    def _make_room(self, name: str, link: Connection) -> None:
        """Change the rows that were written for the balance as it was."""

    def added_powers(self, point: Point) -> dict[str, dict[str, NDArray]]:
        found: dict[str, dict[str, NDArray]] = {}
        for name, link in self.connected.items():
            found.setdefault(link.network, {})[name] = point.array(link.power)
        edits = self.edits() if point.program is None else point.program.edits
        for network, balance in self.networks().items() if edits.changed else ():
            if balance in edits.changed:
                added = [edits.added_supply(balance, t) for t in self.model.steps]
                by_hand = point.array(added) - sum(found.get(network, {}).values())
                if np.abs(by_hand).max() > 1e-9 * (1 + np.abs(point.array(added)).max()):
                    found.setdefault(network, {})[self._name_for(added)] = by_hand
        return found

    def _name_for(self, added: list[Any]) -> str:
        """The names of the variables in what was added to a balance by hand."""
        linked = (power for link in self.connected.values() for power in link.power)
        known, all_ = (
            dict.fromkeys(v.parent_component().name for e in part for v in identify_variables(e))
            for part in (linked, added)
        )
        return ", ".join(name for name in all_ if name not in known) or "added"

    def marginal_prices(self, point: Point, rates: Rates) -> pd.DataFrame:
        """Prices of energy by step. `rates` gives the multipliers of some constraints."""
        balances = self.roles.balances.items()
        present = [(name, column) for name, column in balances if hasattr(self.model, name)]
        return pd.DataFrame({column: self.per_energy(rates, name) for name, column in present})

    def per_energy(self, rates: Rates, name: str, block: Any = None) -> NDArray:
        """The multipliers of a constraint on power, by step. Without it they are zero."""
        block, edits = self.model if block is None else block, self.edits()
        rows = (active_row(block, name, t) or edits.balance(name, t) for t in self.model.steps)
        return rates(rows) / self.horizon.step_hours + 0.0

    def time_chart(self, *panels: Panel) -> Chart:
        labels = [self.horizon.label(step) for step in range(self.horizon.steps)]
        edges = list(range(self.horizon.steps + 1))
        return Chart(self.name, "Time", list(panels), edges, labels)
