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

from setpoint.formulations.encoding import Encoding
from setpoint.formulations.fitness import clip
from setpoint.formulations.walk import Point
from setpoint.models.household.jobs import Job
from setpoint.models.household.model import SOURCES

# A charging gene runs from 0 to 1. PV charging rises from nothing to all that is spare at FULL_PV,
# and the grid takes over above GRID. The wide flat between them is what is usually best.
FULL_PV, GRID = 0.1, 0.9


class Load(NamedTuple):
    """What is switched as one in a step: a job, or all of them under the shared wiring."""

    kw: Any
    most_kw: float
    running: Any
    wants_pv: Any
    wants_battery: Any


class Filter:
    """Sets all of a household model's variables from genes."""

    def __init__(self, m: Any, jobs: list[Job], encoding: Encoding) -> None:
        self.m, self.jobs, self.encoding, self.value = m, jobs, encoding, encoding.value
        self.shared = m.component("bus") is not None
        self.running: dict[Job, dict[int, Any]] = {}
        self.wishes: dict[tuple[Job, int], tuple[Any, Any]] = {}

    def encode(self) -> None:
        m, b, encoding = self.m, self.m.battery, self.encoding
        # Ordered genes come first, so that a solver that treats the kinds apart need not sort.
        self.place_jobs()
        charging = [self.charging_gene(t) for t in m.steps]
        stored = self.value(b.soc_initial * b.capacity_kwh)
        kept = self.value((1 - b.self_discharge_per_hour) ** b.step_hours)
        for t in m.steps:
            before = kept * stored
            discharging, spare_pv = self.supply(t, before)
            self.charge(t, charging[t], before, discharging, spare_pv)
            gain = b.charge_efficiency * b.charge[t] - b.discharge[t] / b.discharge_efficiency
            encoding.set(b.stored[t], before + self.value(b.step_hours * gain))
            stored = self.value(b.stored[t])
        self.declare_satisfied()

    # Starts

    def place_jobs(self) -> None:
        """Give each job its start, no sooner than the end of those it follows (eq. 28)."""
        encoding = self.encoding
        allowed = {job: self.allowed_starts(job) for job in self.jobs}
        for job in reversed(self.jobs):
            for leader in self.leaders(job):
                in_time = [s for s in allowed[leader] if s + leader.duration <= allowed[job][-1]]
                allowed[leader] = in_time or allowed[leader]

        start: dict[Job, Any] = {}
        for job, starts in allowed.items():
            block = self.m.job[job.name]
            position = sum(k * block.start[s] for k, s in enumerate(starts))
            step = starts[0] + encoding.gene(0, len(starts) - 1, kind="integer", start=position)
            gaps = [(a, b) for a, b in itertools.pairwise(starts) if b > a + 1]
            for a, b in gaps:
                step += (b - a - 1) * (step > a)
            for leader in self.leaders(job):
                step = clip(step, start[leader] + leader.duration, float(starts[-1]))
                for a, b in gaps:
                    step += (b - step) * (step > a) * (step < b)
            start[job] = step

            started = {t: step <= t for t in range(starts[0], starts[-1])}
            started |= dict.fromkeys(range(starts[-1], starts[-1] + job.duration), 1.0)
            for s in job.starts:
                encoding.set(block.start[s], started.get(s, 0.0) - started.get(s - 1, 0.0))
            self.running[job] = {
                t: started[t] - started.get(t - job.duration, 0.0)
                for t in job.steps
                if t in started
            }

    def allowed_starts(self, job: Job) -> list[int]:
        """The job's starts, less those that the user has ruled out by fixing variables."""
        bounds = {s: self.encoding.bounds(self.m.job[job.name].start[s]) for s in job.starts}
        required = [s for s, (low, _) in bounds.items() if low > 0]
        return required or [s for s, (_, high) in bounds.items() if high > 0] or job.starts

    def leaders(self, job: Job) -> list[Job]:
        block = self.m.job[job.name]
        rules = (block.component(job.order_rule(leader)) for leader in job.follows)
        binding = (rule is not None and rule.active and self.encoding.repair for rule in rules)
        return list(itertools.compress(job.follows, binding))

    # Sources

    def supply(self, t: int, stored: Any) -> tuple[Any, Any]:
        """Switch the appliances. Returns whether the battery discharges, and the PV left [kW DC]."""
        m, b, value, encoding = self.m, self.m.battery, self.value, self.encoding
        pv_dc = value(m.pv_controller_efficiency * m.pv_kw[t])
        pv_inverter, inverter = (
            value(m.pv_inverter_efficiency),
            value(m.battery_inverter_efficiency),
        )
        pv_room = most_pv = min(pv_dc * pv_inverter, value(m.pv_inverter_kw))
        most_battery = min(
            encoding.bounds(b.discharge[t])[1] * inverter, value(m.battery_inverter_kw)
        )
        usable = stored - value(b.soc_min * b.capacity_kwh)
        battery_room = ca.fmin(
            usable * inverter * value(b.discharge_efficiency / b.step_hours), most_battery
        )

        loads = {job: self.load(job, t) for job in self.jobs if t in self.running[job]}
        taken: dict[Job, tuple[Any, Any]] = {}
        for group in self.groups(loads):
            load = self.bundle([loads[job] for job in group], t) if self.shared else loads[group[0]]
            on_pv = self.fits(load, load.wants_pv, pv_room, most_pv)
            on_battery = self.fits(load, load.wants_battery, battery_room, most_battery)
            pv_room -= load.kw * on_pv
            battery_room -= load.kw * on_battery
            for job in group:
                share = loads[job].running if self.shared else 1.0
                taken[job] = on_pv * share, on_battery * share
            if self.shared:
                for s, on in zip(SOURCES, (on_pv, on_battery, 1 - on_pv - on_battery), strict=True):
                    encoding.set(m.bus[s, t], on)
        if self.shared and not loads:
            for s in SOURCES:
                encoding.set(m.bus[s, t], 0.0)

        switches = dict.fromkeys(itertools.product(m.appliances, SOURCES), 0.0)
        draws = dict.fromkeys(itertools.product(m.varying, SOURCES), 0.0)
        for job, (on_pv, on_battery) in taken.items():
            on_grid = loads[job].running - on_pv - on_battery
            for s, on in zip(SOURCES, (on_pv, on_battery, on_grid), strict=True):
                switches[job.appliance, s] += on
                if job.appliance in m.varying:
                    draws[job.appliance, s] += on * loads[job].kw
        for var, values in ((m.switch, switches), (m.profile_draw, draws)):
            for (a, s), setting in values.items():
                encoding.set(var[a, s, t], setting)
        encoding.set(b.discharge[t], value(m.supplied["battery", t]) * (1 / inverter))

        discharging = sum(value(m.switch[a, "battery", t]) for a in m.appliances) > 0
        return discharging, pv_dc - (most_pv - pv_room) * (1 / pv_inverter)

    def load(self, job: Job, t: int) -> Load:
        m, block = self.m, self.m.job[job.name]
        if job.appliance in m.steady:
            kw = most_kw = self.value(m.power_kw[job.appliance])
        else:
            kw, most_kw = (
                self.value(block.power[t]),
                max(map(self.value, block.profile_kw.values())),
            )
        wishes = (0.0, 0.0) if self.shared else self.wish(job, t)
        return Load(kw, most_kw, self.running[job][t], *wishes)

    def wish(self, job: Job, t: int) -> tuple[Any, Any]:
        """Whether the job asks for PV, and whether for the battery: the paper's sw."""
        switch, key = self.m.switch, (job, t % job.duration)
        pinned = [s for s in SOURCES if self.encoding.bounds(switch[job.appliance, s, t])[0] > 0]
        if pinned:
            return float(pinned[0] == "pv"), float(pinned[0] == "battery")
        if key not in self.wishes:
            known = functools.partial(self.known_source, *key)
            gene = self.encoding.gene(0, 2, kind="categorical", start=known, group=job.name)
            self.wishes[key] = ca.eq(gene, 0), ca.eq(gene, 1)
        return self.wishes[key]

    def known_source(self, job: Job, phase: int, point: Point) -> float:
        start = round(point(self.m.job[job.name].start_step))
        t = min(start + (phase - start) % job.duration, self.m.steps.last())
        return float(point.array(self.m.switch[job.appliance, :, t]).argmax())

    def groups(self, loads: dict[Job, Load]) -> list[list[Job]]:
        if self.shared:
            return [list(loads)] if loads else []
        return [[job] for job in sorted(loads, key=lambda job: -loads[job].most_kw)]

    def bundle(self, loads: list[Load], t: int) -> Load:
        bus = self.m.bus
        known = bus["battery", t] + 2 * bus["grid", t]
        gene = self.encoding.gene(0, 2, kind="categorical", start=known)
        kw = sum(load.kw * load.running for load in loads)
        running = sum(load.running for load in loads) > 0
        return Load(kw, math.inf, running, ca.eq(gene, 0), ca.eq(gene, 1))

    def fits(self, load: Load, wanted: Any, room_kw: Any, most_kw: float) -> Any:
        """1 if the load runs, wants a source and finds room there."""
        if not self.encoding.repair:
            return load.running * wanted
        if most_kw == 0 or (isinstance(load.kw, float) and load.kw > most_kw + 1e-9):
            return 0.0
        return load.running * wanted * (room_kw >= load.kw - 1e-9)

    # Charging

    def charging_gene(self, t: int) -> Any:
        m = self.m

        def known(point: Point) -> float:
            if point(m.grid_charge[t]) > 0:
                return GRID + (1 - GRID) * point(m.grid_charge[t]) / max(self.charger_kw(t), 1e-9)
            return (FULL_PV + GRID) / 2 if point(m.pv_charge[t]) > 0 else 0.0

        usable = self.charger_kw(t) > 0 or self.value(m.pv_kw[t] * m.battery.capacity_kwh) > 0
        return self.encoding.gene(0.0, float(usable), start=known)

    def charger_kw(self, t: int) -> float:
        m = self.m
        terminals = self.encoding.bounds(m.battery.charge[t])[1] / self.value(m.charger_efficiency)
        return min(self.value(m.charger_kw), terminals)

    def charge(self, t: int, gene: Any, stored: Any, discharging: Any, spare_pv: Any) -> None:
        m, b, value, encoding = self.m, self.m.battery, self.value, self.encoding
        headroom = value(b.soc_max * b.capacity_kwh) - stored
        room = most = encoding.bounds(b.charge[t])[1]
        if encoding.repair:
            room = ca.fmin(headroom * (1 / value(b.charge_efficiency * b.step_hours)), most)
        overfull = value(b.soc_initial) > value(b.soc_max)
        encoding.set(b.charging[t], (1 - discharging) * (headroom > 0 if overfull else 1))
        charging = value(b.charging[t])

        grid_room = room * (1 / value(m.charger_efficiency))
        if encoding.repair and self.may_pass_grid_limit(t):
            grid_room = ca.fmin(grid_room, value(m.grid_limit_kw - m.supplied["grid", t]))
        if m.charger[t].equality:
            kw = value(m.charger_kw)
        else:
            kw = clip(
                ca.fmin((gene - GRID) * (self.charger_kw(t) / (1 - GRID)), grid_room), 0.0, math.inf
            )
        encoding.set(m.charger_on[t], charging * (gene > GRID) * (grid_room >= kw - 1e-9))
        encoding.set(m.grid_charge[t], kw * value(m.charger_on[t]))

        kw = 0.0
        if value(m.pv_kw[t]) > 0:
            kw = ca.fmax(ca.fmin(spare_pv, room), 0) * ca.fmin(gene * (1 / FULL_PV), 1)
        encoding.set(m.pv_charge[t], kw * (charging - value(m.charger_on[t])))
        encoding.set(b.charge[t], value(m.pv_charge[t] + m.charger_efficiency * m.grid_charge[t]))

    def may_pass_grid_limit(self, t: int) -> bool:
        loads = sum(self.load(job, t).most_kw for job in self.jobs if t in self.running[job])
        return loads + self.value(self.m.charger_kw) > self.value(self.m.grid_limit_kw)

    # What the kernel need not check

    def declare_satisfied(self) -> None:
        """Name what holds by construction, except in steps whose variables the user has pinned."""
        m, b, encoding = self.m, self.m.battery, self.encoding
        parts = [m.switch, m.profile_draw, m.one_source, m.profile, m.most_draw, m.least_draw]
        parts += [m.pv_charge, m.grid_charge, m.charger_on, m.charger, m.charge, m.discharge]
        parts += [m.grid_charges_alone, m.pv_charges_alone, m.discharges_alone]
        parts += [b.charging, b.balance]
        if self.shared:
            parts += [m.bus, m.one_bus, m.on_bus]
        if not encoding.repair:
            return
        parts += [m.pv_limit, m.pv_inverter_limit, m.battery_inverter_limit]
        parts += [b.charge, b.discharge, b.stored, b.charge_only, b.discharge_only, b.ceiling]
        if self.value(b.self_discharge_per_hour) == 0:
            parts.append(b.floor)

        entries = [(data, _step(data)) for part in parts for data in part.values()]
        pinned = {t for data, t in entries if data.is_variable_type() and self.is_pinned(data)}
        starts = [var for block in m.job.values() for var in block.start.values()]
        if any(map(self.is_pinned, starts)):
            entries = [
                (data, t) for data, t in entries if data.parent_component() is not m.one_source
            ]
        else:
            for job in self.jobs:
                block = m.job[job.name]
                orders = (block.component(job.order_rule(leader)) for leader in job.follows)
                encoding.satisfies(block.start, block.once, *orders)
        encoding.satisfies(*(data for data, t in entries if t not in pinned))
        encoding.satisfies(
            *(
                row
                for t, row in m.grid_limit.items()
                if not (t in pinned or self.may_pass_grid_limit(t))
            )
        )

    def is_pinned(self, var: Any) -> bool:
        """Whether the user has fixed the variable, or given it bounds that the filter ignores."""
        low, high = self.encoding.bounds(var)
        if var.is_binary():
            return low > 0 or high < 1
        if var.parent_component() is self.m.battery.stored:
            return var.fixed or low > 0 or high < self.value(self.m.battery.capacity_kwh)
        followed = var.parent_block() is self.m.battery
        return var.fixed or low > 0 or (high < math.inf and not followed)


def _step(data: Any) -> int:
    index = data.index()
    return int(index[-1] if isinstance(index, tuple) else index)
