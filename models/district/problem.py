"""A district as a problem: its schedule, the reading of one, and its saving."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from setpoint.formulations.components import State
from setpoint.formulations.connection import Connection, ranges
from setpoint.formulations.display.chart import Chart
from setpoint.formulations.edits import Edits
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.fitness.habits import Habits
from setpoint.formulations.program import Program
from setpoint.formulations.pyomo_problem import PyomoSnapshot, numeric_columns
from setpoint.formulations.walk import Point
from setpoint.models.district import big_m, encoding, results
from setpoint.models.district.inputs import Common
from setpoint.models.district.model import build_model
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import ELECTRICITY, NETWORKS, Site
from setpoint.models.memory import require_memory
from setpoint.models.roles import Roles
from setpoint.models.shortfall import shortfalls
from setpoint.models.timed_problem import Rates, TimedProblem

RULE = (
    "a simple rule: any machines and batteries follow the load, appliances start at once, "
    "and tanks hold their temperature"
)


class DistrictProblem(TimedProblem):
    roles = Roles(
        balances={f"{name}_balance": f"{name}_per_kwh" for name in NETWORKS[::-1]},
        uncertain=("power_kw", "available_kw", "lift_factor", "outdoor_c", "gains_kw"),
        targets=(
            *("end_charge", "end_temperature", "run_count"),
            *("ready", "enough", "warm_enough", "cool_enough"),
        ),
        grid=("import_kw", "export_kw"),
    )

    def __init__(self, inputs: Common, name: str) -> None:
        require_memory(name, inputs.horizon.steps, 2.5 * len(inputs.devices))
        super().__init__(build_model(inputs), name, inputs.horizon)
        self.inputs = inputs
        self._rule: tuple[State, dict[int, float]] | None = None
        idle = Habits(Edits(self.model, None), self.unknown(), self.habits(), None)
        start = self._follow_rule(Site(self.model, inputs), idle)
        for var in self.model.component_data_objects(pyo.Var):
            var.set_value(start(var), skip_validation=True)  # where local solvers start
        self._as_loaded = State(self.model)
        if not idle.has_decided:
            self._rule = self._as_loaded, idle.known

    @property
    def site(self) -> Site:
        return Site(self.model, self.inputs, self.edits())

    def model_for(self, inputs: Common) -> Any:
        return build_model(inputs)

    def encode(self, genes: Encoding) -> None:
        assert self.as_built is not None
        encoding.encode(Site(self.model, self.inputs, genes.edits), genes, self.as_built.names)

    def unknown(self) -> Iterator[Any]:
        yield from super().unknown()
        site = self.site
        for device in site.devices:
            if not device.setting:
                yield from site.block(device).component_data_objects(pyo.Var)

    def habits(self) -> Iterator[tuple[Any, float]]:
        site = self.site
        for device in site.devices:
            yield from device.habit(site.block(device))

    def rule(self, program: Program) -> Point:
        return self.unoptimised(program)

    def _make_room(self, name: str, link: Connection) -> None:
        if link.network != ELECTRICITY:
            return
        extents, grid = ranges(self, link.power), self.model.grid
        big_m.widen(self.site, name, extents)
        is_load = all(pyo.value(most) <= 0 for _, most in extents)
        for t, used in (grid.component("consumption_kw") or {}).items() if is_load else ():
            used.set_value(used.expr - link.power[t])

    def cautions(self, program: Program) -> Iterator[str]:
        if self._state(program) != self._as_loaded:
            yield from big_m.too_small(Site(self.model, self.inputs, program.edits), program)

    def _state(self, program: Program | None) -> State:
        return program.state if isinstance(program, PyomoSnapshot) else State(self.model)

    def _columns(self) -> dict[str, Any]:
        site = self.site
        return {
            device.column_name(quantity): values
            for device in [self.inputs.grid, *site.devices]
            for quantity, values in device.columns(site.block(device)).items()
        }

    def schedule(self, point: Point) -> pd.DataFrame:
        columns = self._columns().items()
        return self.table({name: point.array(values.values()) for name, values in columns})

    def read_schedule(self, table: pd.DataFrame) -> ComponentMap:
        """Every column given is audited as it stands. Only each device's setting is required."""
        site, columns = self.site, self._columns()
        required = {d.column_name(quantity) for d in site.devices for quantity in d.required()}
        present = {str(header).strip().lower() for header in table.columns}
        names = [name for name in columns if name in required or name.lower() in present]

        sim = SiteSimulation(site)
        for name, values in numeric_columns(table, names, len(site.steps), list(columns)).items():
            if columns[name].ctype is pyo.Var:
                sim.known.update(zip(map(id, columns[name].values()), values, strict=True))
        for device in site.devices:
            device.read(site.block(device), sim)
        for device in sorted(site.devices, key=lambda device: not device.is_store):
            for t in site.steps:
                device.settle(site.block(device), sim, t)
        variables = self.model.component_data_objects(pyo.Var)
        return ComponentMap((var, sim.known[id(var)]) for var in variables if id(var) in sim.known)

    def unoptimised(self, program: Program | None = None) -> Point:
        """The schedule of the unoptimised rule, which need not be feasible."""
        state = self._state(program)
        if self._rule is None or self._rule[0] != state:
            habits = self.start_rule(program)
            self._follow_rule(Site(self.model, self.inputs, habits.edits), habits)
            self._rule = state, habits.known
        return Point(self._rule[1])

    def _follow_rule(self, site: Site, habits: Habits) -> Point:
        encoding.simulate(site, habits=habits)
        return habits.finish(self.model.component_data_objects(pyo.Var, active=True))

    def preference(self) -> Iterator[tuple[Any, float]]:
        site = self.site
        for device in site.devices:
            yield from device.preference(site.block(device), site.hours)

    def marginal_prices(self, point: Point, rates: Rates) -> pd.DataFrame:
        prices = super().marginal_prices(point, rates)
        for column, rows, block, weight in results.rows_with_loads(self.site, point):
            if column in prices:
                prices[column] += weight * self.per_energy(rates, rows, block)
        return prices

    def report(self, point: Point) -> dict[str, Any]:
        return shortfalls(self, point) | results.peaks(self.site, point) | self._saving(point)

    def _saving(self, point: Point) -> dict[str, Any]:
        cost = self.model.component("cost")
        if cost is None or not cost.active:
            return {}
        baseline = self.unoptimised(point.program)
        if (broken := point.first_broken_by(baseline, self.model)) is not None:
            return {"baseline": f"none: the unoptimised rule breaks {broken.name}"}
        unoptimised = baseline(cost.expr)
        saving = unoptimised - point(cost.expr)
        figures = {"baseline": RULE, "baseline_cost": unoptimised, "saving": saving}
        if abs(unoptimised) > 1e-9:
            figures["saving_percent"] = 100 * saving / abs(unoptimised)
        return figures

    def tables(self, point: Point) -> dict[str, pd.DataFrame]:
        return {name: self.table(sheet) for name, sheet in results.sheets(self.site, point).items()}

    def chart(self, point: Point) -> Chart:
        return self.time_chart(*results.panels(self.site, point))
