"""The paper's compact state variables (section 3.1) and knowledge-guided filter (section 4.2).

A job has a gene for its start and one for the source of each step of its run. Step t reads gene
t mod duration: a run meets each gene once, and moving it leaves the steps that it keeps unchanged.
Each step has one more gene, for charging.

The filter goes through the day. An appliance gets the source that it asks for if that has power to
spare, the largest appliance first, and else the grid. A battery that supplies nothing may charge.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import casadi as ca
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables, replace_expressions

from setpoint.formulations.blocks.encoders import NOISE, StorageEncoder, encode_task
from setpoint.formulations.components import active_row, extent
from setpoint.formulations.fitness.encoding import Encoding
from setpoint.formulations.walk import Point
from setpoint.models.household.jobs import Job
from setpoint.models.household.model import SOURCES

# A source gene asks for PV (0), PV and else the battery (1), the battery (2), or the grid (3).
GENE_OF = {"pv": 0, "battery": 2, "grid": 3}

# A charging gene runs from 0 to 1. PV charging rises from nothing to all that is spare at FULL_PV,
# and the grid takes over above GRID. The wide flat between them is what is usually best.
FULL_PV, GRID = 0.1, 0.9

KEPT_BY_FILTER = (
    *("switch", "one_source", "profile_draw", "profile", "most_draw", "least_draw"),
    *("bus", "one_bus", "on_bus", "pv_on_bus", "pv_off_bus"),
    *("pv_limit", "pv_inverter_limit", "battery_inverter_limit"),
    *("pv_charge", "grid_charge", "charger_on", "charger", "charge", "discharge"),
    *("grid_charges_alone", "pv_charges_alone", "discharges_alone"),
    *("battery.charge", "battery.discharge", "battery.stored", "battery.charging"),
    *("battery.charge_only", "battery.discharge_only", "battery.ceiling"),
)


class Load(NamedTuple):
    """What is switched as one in a step: a job, or all of them under the shared wiring."""

    kw: Any
    most_kw: float
    running: Any


class Filter:
    """Sets all of a household model's variables from genes."""

    def __init__(self, m: Any, jobs: list[Job], encoding: Encoding) -> None:
        self.m, self.jobs, self.encoding, self.value = m, jobs, encoding, encoding.value
        self.shared = m.component("bus") is not None
        self.pv_kw = [self.value(m.pv_controller_efficiency * m.pv_kw[t]) for t in m.steps]
        self.charger_kw = [self.charger_limit(t) for t in m.steps]
        from_grid = [kw * m.charger_efficiency.value for kw in self.charger_kw]
        self.battery = StorageEncoder(encoding, m.battery, list(map(max, self.pv_kw, from_grid)))
        self.wishes: dict[tuple[Job, int], tuple[Any, Any]] = {}
        self.grid_never_full: list[int] = []

    def encode(self) -> None:
        m = self.m
        # Ordered genes come first, so that a solver that treats the kinds apart need not sort.
        self.place_jobs()
        charging = [self.charging_gene(t) for t in m.steps]
        for t in m.steps:
            least, most = self.battery.limits(t)
            if not self.encoding.repair:
                least, most = -math.inf, math.inf
            loads = {job: self.load(job, t) for job in self.jobs if t in job.steps}
            peak_kw = sum(load.most_kw for load in loads.values()) + self.charger_kw[t]
            if peak_kw <= self.limit("grid_limit", m.grid_limit_kw, t) + self.relief(t):
                self.grid_never_full.append(t)
            spare_pv = self.supply(t, loads, -least)
            self.charge(t, charging[t], least, most, spare_pv)
        for key, count in m.steps_on.items():
            self.encoding.set(count, self.value(m.closed_steps[key]))
        self.encoding.set(m.shift, self.value(m.shift_of_starts))
        if self.encoding.repair:
            self.declare_satisfied()

    def limit(self, row: str, kw: Any, t: int) -> float:
        """A limit, unless the user has taken its constraint away."""
        return math.inf if active_row(self.m, row, t) is None else self.value(kw)

    def relief(self, t: int) -> float:
        """The most that a modeler's devices can take off the grid. They are decided last."""
        if "grid_power" not in self.encoding.edits.changed:
            return 0.0
        m, own = self.m, self.encoding.edits.changed["grid_power"].get(t)
        zeros = {id(var): 0 for var in identify_variables(own)} if own is not None else {}
        return -extent(replace_expressions(m.grid_power[t].expr, zeros))[0] if zeros else 0.0

    def place_jobs(self) -> None:
        """Give each job its start, no sooner than the end of those it follows (eq. 28)."""
        encoding, blocks = self.encoding, self.m.job
        leaders: dict[Job, list[Job]] = {job: [] for job in self.jobs}
        latest = {job: job.starts[-1] for job in self.jobs}
        for job in reversed(self.jobs):
            last = max((s for s in job.starts if s <= latest[job]), default=job.starts[0])
            for leader in job.follows:
                rule = blocks[job.name].component(job.order_rule(leader))
                if rule is not None and rule.active and encoding.repair:
                    leaders[job].append(leader)
                    latest[leader] = min(latest[leader], last - leader.duration)

        end: dict[Job, Any] = {}
        for job in self.jobs:
            block, ends = blocks[job.name], [end[leader] for leader in leaders[job]]
            not_before = functools.reduce(ca.fmax, ends) if ends else None
            start = encode_task(encoding, block, not_before=not_before, not_after=latest[job])
            end[job] = start + job.duration
            for s, started in block.started.items():
                encoding.set(started, ca.le(start, s) if s < job.starts[-1] else 1.0)

    def load(self, job: Job, t: int) -> Load:
        m, block, value = self.m, self.m.job[job.name], self.value
        if job.appliance in m.steady:
            kw = most_kw = value(m.power_kw[job.appliance])
        else:
            kw, most_kw = value(block.power[t]), max(map(value, block.profile_kw.values()))
        return Load(kw, most_kw, value(block.running[t]))

    def supply(self, t: int, loads: dict[Job, Load], discharge_kw: Any) -> Any:
        """Switch the appliances, and return the PV that is left [kW DC]."""
        m, value = self.m, self.value
        pv_inverter = value(m.pv_inverter_efficiency)
        pv_room = most_pv = min(
            self.pv_kw[t] * pv_inverter, self.limit("pv_inverter_limit", m.pv_inverter_kw, t)
        )
        most_battery = self.limit("battery_inverter_limit", m.battery_inverter_kw, t)
        most_battery = most_battery if value(m.battery.capacity_kwh) else 0.0
        battery_room = ca.fmin(discharge_kw * value(m.battery_inverter_efficiency), most_battery)

        def take(load: Load, wants_pv: Any, wants_battery: Any) -> tuple[Any, Any, Any]:
            nonlocal pv_room, battery_room
            on_pv = load.running * wants_pv * self.fits(load, pv_room, most_pv)
            rest = load.running - on_pv
            on_battery = rest * wants_battery * self.fits(load, battery_room, most_battery)
            pv_room -= load.kw * on_pv
            battery_room -= load.kw * on_battery
            return on_pv, on_battery, rest - on_battery

        if self.shared:
            busy = ca.gt(sum(x.running for x in loads.values()), 0)
            whole = Load(sum(x.kw * x.running for x in loads.values()), math.inf, busy)
            known = sum(GENE_OF[s] * m.bus[s, t] for s in SOURCES)
            bus = take(whole, *self.source_gene(known)) if loads else (0.0, 0.0, 0.0)
            for source, on in zip(SOURCES, bus, strict=True):
                self.encoding.set(m.bus[source, t], on)
            taken = {job: tuple(on * x.running for on in bus) for job, x in loads.items()}
        else:
            largest_first = sorted(loads, key=lambda job: -loads[job].most_kw)
            taken = {job: take(loads[job], *self.wish(job, t)) for job in largest_first}

        for a, (k, s) in itertools.product(m.appliances, enumerate(SOURCES)):
            own = [job for job in taken if job.appliance == a]
            self.encoding.set(m.switch[a, s, t], sum(taken[job][k] for job in own))
            if a in m.varying:
                draw = sum(taken[job][k] * loads[job].kw for job in own)
                self.encoding.set(m.profile_draw[a, s, t], draw)
        return self.pv_kw[t] - (most_pv - pv_room) / pv_inverter

    def fits(self, load: Load, room_kw: Any, most_kw: float) -> Any:
        if not self.encoding.repair:
            return 1.0
        if most_kw == 0 or (isinstance(load.kw, float) and load.kw > most_kw + NOISE):
            return 0.0
        return ca.ge(room_kw, load.kw - NOISE)

    def source_gene(self, known: Any) -> tuple[Any, Any]:
        """The paper's sw: whether a load asks for PV, and whether for the battery."""
        gene = self.encoding.gene(0, 3, kind="categorical", start=known)
        return ca.le(gene, 1), ca.ge(gene, 1) * ca.le(gene, 2)

    def switches(self, job: Job, t: int) -> list[Any]:
        """One for each source. A Pyomo slice would scan the whole horizon for them."""
        return [self.m.switch[job.appliance, s, t] for s in SOURCES]

    def wish(self, job: Job, t: int) -> tuple[Any, Any]:
        """What a job asks for in a step, within the switches that the user has fixed."""
        key = job, t % job.duration
        if key not in self.wishes:
            self.wishes[key] = self.source_gene(functools.partial(self.known_source, *key))
        pv, battery, grid = map(self.encoding.bounds, self.switches(job, t))
        if pv[0] or battery[0] or grid[0]:
            return pv[0], battery[0]
        wants_pv, wants_battery = self.wishes[key]
        return pv[1] * wants_pv, battery[1] * (wants_battery if grid[1] else 1.0)

    def known_source(self, job: Job, phase: int, point: Point) -> float:
        start = round(point(self.m.job[job.name].start_step))
        t = min(start + (phase - start) % job.duration, self.m.steps.last())
        return GENE_OF[SOURCES[point.array(self.switches(job, t)).argmax()]]

    def charger_limit(self, t: int) -> float:
        m, bounds = self.m, self.encoding.bounds
        terminals = bounds(m.battery.charge[t])[1] / m.charger_efficiency.value
        most = min(m.charger_kw.value, terminals, bounds(m.grid_charge[t])[1])
        return most * bounds(m.charger_on[t])[1]

    def charging_gene(self, t: int) -> Any:
        """The paper's P1 and P3."""
        m = self.m

        def known(point: Point) -> float:
            if (kw := point(m.grid_charge[t])) > NOISE:
                return GRID + (1 - GRID) * kw / max(self.charger_kw[t], NOISE)
            return (FULL_PV + GRID) / 2 if point(m.pv_charge[t]) > NOISE else 0.0

        usable = self.charger_kw[t] > 0 or self.pv_kw[t] * m.battery.capacity_kwh.value > 0
        return self.encoding.gene(0.0, float(usable), start=known)

    def charge(self, t: int, gene: Any, least: Any, most: Any, spare_pv: Any) -> None:
        """Charge as the gene says, and at least as the end charge needs."""
        m, b, value, encoding = self.m, self.m.battery, self.value, self.encoding
        charging = ca.eq(sum(value(m.switch[a, "battery", t]) for a in m.appliances), 0)
        if b.soc_initial.value > b.soc_max.value:
            charging *= ca.gt(most, 0)

        efficiency, rated = value(m.charger_efficiency), self.charger_kw[t]
        room = most / efficiency
        if encoding.repair and t not in self.grid_never_full[-1:]:
            room = ca.fmin(room, value(m.grid_limit_kw + self.relief(t) - m.supplied["grid", t]))
        kw = value(m.charger_kw)
        if not m.charger_is_fixed:
            wished = ca.fmax((gene - GRID) * (rated / (1 - GRID)), least / efficiency)
            kw = ca.fmax(ca.fmin(wished, ca.fmin(room, rated)), 0)
        wanted = ca.logic_or(ca.gt(gene, GRID), ca.gt(least, spare_pv + NOISE))
        possible = ca.ge(room, kw - NOISE) if rated > 0 else 0.0
        encoding.set(m.charger_on[t], charging * wanted * possible)
        encoding.set(m.grid_charge[t], kw * value(m.charger_on[t]))

        kw = 0.0
        if self.pv_kw[t] > 0:
            usable = ca.fmax(ca.fmin(spare_pv, most), 0)
            kw = ca.fmin(ca.fmax(usable * gene / FULL_PV, least), usable)
        encoding.set(m.pv_charge[t], kw * (charging - value(m.charger_on[t])))

        charge = m.pv_charge[t] + m.charger_efficiency * m.grid_charge[t]
        discharge = m.supplied["battery", t] / m.battery_inverter_efficiency
        self.battery.set(t, value(charge - discharge), charging)

    def declare_satisfied(self) -> None:
        """Name what the kernel need not check. Once the user pins a variable, it checks all."""
        m, b, encoding = self.m, self.m.battery, self.encoding
        if any(self.is_pinned(v) for v in m.component_data_objects(pyo.Var) if v is not m.shift):
            return
        encoding.satisfies(*map(m.find_component, KEPT_BY_FILTER))
        encoding.satisfies(m.steps_on, m.component("count_steps"))
        if not m.shift.fixed:
            encoding.satisfies(m.component("sum_shifts"))
        encoding.satisfies(*(active_row(m, "grid_limit", t) for t in self.grid_never_full))
        if b.self_discharge_per_hour.value == 0 and b.soc_initial.value >= b.soc_min.value:
            encoding.satisfies(b.component("floor"))
        for block in m.job.values():
            encoding.satisfies(*map(block.component, ("started", "accumulate", "after", "in_turn")))

    def is_pinned(self, var: Any) -> bool:
        """Whether a variable is fixed, or has bounds that the filter does not follow."""
        low, high = var.lb or 0, math.inf if var.ub is None else var.ub
        if var.is_binary():
            return var.fixed or low > 0 or high < 1
        return var.fixed or low > 0 or (high < math.inf and var.parent_block() is self.m)
