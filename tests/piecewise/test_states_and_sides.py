"""The decomposition with on/off states, side rows and sources, against brute force.

The systems are synthetic, and small enough to try every schedule on a grid.
"""

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.formulations.piecewise.lift import lift
from setpoint.loading import as_problem
from setpoint.solvers.exact.decomposition.beam import beam_search
from setpoint.solvers.exact.decomposition.bound import lower_bound
from setpoint.solvers.exact.decomposition.lattice import Lattice, step_for
from setpoint.solvers.exact.decomposition.multipliers import find_prices, find_shares
from setpoint.solvers.exact.decomposition.recognise import find_chains
from setpoint.solvers.exact.decomposition.sources import Source

UNITS = [(1.0, 1.0), (1e3, 1.0), (1e6, 100.0), (1e-3, 1e-3)]  # per MW and per $


def go_on():
    pass


class Stopping:
    """Two units that may stop, with start costs, minimum up times and perhaps an emission cap."""

    def __init__(self, seed, steps=3):
        rng = np.random.default_rng(seed)
        self.style, self.steps = seed % 3, range(steps)
        self.low = rng.uniform(10, 40, 2) * (rng.random(2) > 0.15)
        self.high = self.low + rng.uniform(90, 130, 2)
        self.idle, self.linear = rng.uniform(20, 250, 2), rng.uniform(2, 4, 2)
        self.amplitude, self.frequency = rng.uniform(50, 150, 2), rng.uniform(0.04, 0.1, 2)
        self.ramp, self.leap = rng.uniform(25, 60, 2), self.low + rng.uniform(10, 60, 2)
        self.start, self.min_up = rng.uniform(0, 120, 2), rng.integers(1, 4, 2)
        self.was_on, self.dirt = rng.integers(0, 2, 2).tolist(), rng.uniform(0.01, 0.03, 2)
        self.demand = 100 + 35 * np.sin(rng.uniform(0, 6) + 0.8 * np.arange(steps))
        self.cap = np.inf
        if seed % 2:
            cost, emission = self._schedules()
            cleanest = emission[np.isfinite(cost)].min()
            self.cap = cleanest + rng.uniform(0.2, 0.9) * (emission.flat[cost.argmin()] - cleanest)
            self.cap += 1e-3

    def model(self, mw=1.0, dollar=1.0):
        """Three ways in which people write it."""
        m, index = pyo.ConcreteModel(), ([0, 1], self.steps)
        m.p = pyo.Var(*index, bounds=lambda m, i, t: (0, self.high[i] * mw))
        m.on = pyo.Var(*index, domain=pyo.Binary)
        events = [pyo.Binary, pyo.UnitInterval, pyo.NonNegativeReals][self.style]
        m.start, m.stop = pyo.Var(*index, domain=events), pyo.Var(*index, domain=events)
        m.rows, cost, emission = pyo.ConstraintList(), 0, 0
        for t in self.steps:
            m.rows.add(m.p[0, t] + m.p[1, t] == self.demand[t] * mw)
        for (i, t), on in m.on.items():
            p, start, stop = m.p[i, t] / mw, m.start[i, t], m.stop[i, t]
            was_on, low, high = m.on[i, t - 1] if t else self.was_on[i], self.low[i], self.high[i]
            m.rows.add(m.p[i, t] >= low * mw * on)
            m.rows.add(m.p[i, t] <= high * mw * on)
            if self.style < 2:
                m.rows.add(on - was_on == start - stop)
                m.rows.add(stop <= 1 - on)
                m.rows.add(
                    sum(m.start[i, s] for s in self.steps if 0 <= t - s < self.min_up[i]) <= on
                )
            else:
                m.rows.add(start >= on - was_on)
                for later in self.steps[t + 1 : t + self.min_up[i]]:
                    m.rows.add(m.on[i, later] >= on - was_on)
            if t:
                change, ramp, leap = m.p[i, t] - m.p[i, t - 1], self.ramp[i], self.leap[i]
                starts, stops = (start, stop) if self.style < 2 else (1 - was_on, 1 - on)
                m.rows.add(change <= mw * (ramp * was_on + leap * starts))
                m.rows.add(-change <= mw * (ramp * on + leap * stops))
            valve = [
                self._valve(i, p - low, pyo.sin) - self._valve(i, -low, np.sin) * (1 - on),
                on * self._valve(i, p - low, pyo.sin),
                self._valve(i, p - low * on, pyo.sin),
            ][self.style]
            cost += self.idle[i] * on + self.linear[i] * p + valve + self.start[i] * start
            emission += 5 * on + pyo.exp(self.dirt[i] * p)
        if np.isfinite(self.cap):
            m.cap = pyo.Constraint(expr=emission <= self.cap)
        m.cost = pyo.Objective(expr=dollar * cost)
        return m

    def _valve(self, i, above, sin):
        return abs(self.amplitude[i] * sin(self.frequency[i] * above))

    def _schedules(self):
        """Cost and emission, with an axis for each hour. Breaking a rule costs infinity."""
        hours, cost, emission = [], 0.0, 0.0
        for t, demand in enumerate(self.demand):
            first = np.concatenate([np.linspace(0, demand, 70), [0, demand]])
            on = np.ones((2, len(first)), dtype=bool)
            on[0, -2] = on[1, -1] = False
            shape = [2] + [-1 if s == t else 1 for s in self.steps]
            hours.append((np.reshape([first, demand - first], shape), on.reshape(shape)))
        for i in (0, 1):
            p, on = ([hour[k][i] for hour in hours] for k in (0, 1))
            for t in self.steps:
                was_on = on[t - 1] if t else np.bool_(self.was_on[i])
                starts = on[t] & ~was_on
                fits = ~on[t] | ((self.low[i] <= p[t]) & (p[t] <= self.high[i]))
                if t:
                    most = np.where(on[t] & was_on, self.ramp[i], self.leap[i])
                    fits = fits & (abs(p[t] - p[t - 1]) <= most)
                for later in on[t : t + self.min_up[i]]:
                    fits = fits & (later | ~starts)
                own = (
                    self.idle[i]
                    + self.linear[i] * p[t]
                    + self._valve(i, p[t] - self.low[i], np.sin)
                )
                cost = cost + np.where(fits, on[t] * own + self.start[i] * starts, np.inf)
                emission = emission + 5 * on[t] + np.exp(self.dirt[i] * p[t])
        return cost, emission

    def brute_force(self):
        cost, emission = self._schedules()
        return cost[emission <= self.cap].min()


class Reservoir:
    """A unit with valve points and a hydro plant, whose power may be any quadratic."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.form = rng.uniform([-0.006, -0.5, -0.04], [0.002, 0.1, 0.04]) * [
            seed % 4 > 0,
            1,
            seed % 4 > 0,
        ]
        self.head, self.may_waste = 0.3 * (seed % 4 > 0), seed % 3 == 0
        self.inflow, self.demand = rng.uniform(7, 12, 3), rng.uniform(250, 350, 3)

    def power(self, v, q):
        a, b, c = self.form
        return a * (v - 100) ** 2 + b * q**2 + c * (v - 100) * q + self.head * v + 10 * q

    def cost(self, p, sin):
        return 2.3 * p + 0.001 * p**2 + abs(150 * sin(0.06 * p))

    def model(self, mw=1.0, dollar=1.0):
        m, steps = pyo.ConcreteModel(), range(3)
        m.p, m.hydro = (pyo.Var(steps, bounds=(0, most * mw)) for most in (400, 300))
        m.v, m.q = pyo.Var(steps, bounds=(80, 120)), pyo.Var(steps, bounds=(5, 15))
        m.rows = pyo.ConstraintList()
        for t in steps:
            m.rows.add(m.p[t] + m.hydro[t] == self.demand[t] * mw)
            m.rows.add(m.v[t] == (m.v[t - 1] if t else 100) + self.inflow[t] - m.q[t])
            unused = mw * self.power(m.v[t], m.q[t]) - m.hydro[t]
            m.rows.add(unused >= 0 if self.may_waste else unused == 0)
        m.rows.add(m.v[2] == 100)
        m.cost = pyo.Objective(expr=dollar * sum(self.cost(p / mw, pyo.sin) for p in m.p.values()))
        return m

    def brute_force(self):
        q = np.meshgrid(*[np.linspace(5, 15, 400)] * 2)
        q = np.array([*q, self.inflow.sum() - q[0] - q[1]]).reshape(3, -1).T
        q = q[(q[:, 2] >= 5) & (q[:, 2] <= 15)]
        p = self.demand - self.power(100 + (self.inflow - q).cumsum(axis=1), q)
        cost = self.cost(p, np.sin)
        if self.may_waste:  # up to the next valve point
            cost = np.minimum(cost, self.cost(np.ceil(p * 0.06 / np.pi) * np.pi / 0.06, np.sin))
        return cost.sum(axis=1).min()


def bounds(system, seed):
    """In $: the bound with good multipliers, and the greatest with random ones on random cells."""
    rng, (mw, dollar) = np.random.default_rng(seed), UNITS[seed // 2 % 4]
    program = as_problem(system.model(mw, dollar)).freeze()
    chains = find_chains(lift(program))
    lattice = Lattice(chains, step_for(chains, 60), program.initial / program.scaling.columns)
    prices = find_prices(lattice, go_on, None, 15, (0.1, 0.02))
    shares = find_shares(lattice, prices, go_on, 8)
    if chains.alone:
        prices = find_prices(lattice, go_on, prices, 20, (0.01,), shares)
    found = [lower_bound(lattice, prices, shares, step_for(chains, 800), go_on)]
    for cells in (2, 20, 300):
        noise = 0.02 * lattice.roughness
        noisy = {
            column: share + rng.normal(0, noise, len(share)) for column, share in shares.items()
        }
        other = prices * rng.normal(1, 0.05, len(prices))
        for given in (noisy, None):
            found.append(lower_bound(lattice, other, given, step_for(chains, cells), go_on))
    found = np.array(found) * program.scaling.cost / dollar
    return found[0], found.max()


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(k, marks=pytest.mark.slow) for k in range(quick, slow))]


@pytest.mark.parametrize("seed", seeds(3, 16))
def test_bounds_with_stops_and_a_cap_are_valid_and_close(seed):
    system = Stopping(seed)
    (good, greatest), best = bounds(system, seed), system.brute_force()
    assert greatest <= best + 1e-6
    # Over three hours a cap leaves a wide duality gap. With p_min = 0, off looks like on.
    assert good >= best * (0.95 if system.low.all() and np.isinf(system.cap) else 0.6)


@pytest.mark.parametrize("seed", seeds(1, 8))
def test_bounds_with_a_reservoir_are_valid_and_close(seed):
    system = Reservoir(seed)
    (good, greatest), best = bounds(system, seed), system.brute_force()
    assert 0.85 * best <= good <= greatest <= best + 1e-6


@pytest.mark.parametrize("idle_flow", [1.1, 1.3, 1.7, 2.1, 2.3, 2.9, 3.0, 3.3])
def test_rounding_does_not_rule_out_a_stopped_hydro_plant(idle_flow):
    m = pyo.ConcreteModel()
    m.thermal, m.hydro = pyo.Var([0, 1], bounds=(50, 250)), pyo.Var(bounds=(0, 100))
    m.flow, m.on = pyo.Var(bounds=(idle_flow, 12)), pyo.Var(domain=pyo.Binary)
    m.rows, used = pyo.ConstraintList(), m.flow - idle_flow
    m.rows.add(sum(m.thermal.values()) + m.hydro == 300)
    m.rows.add(m.hydro == 9.1 * used - 0.13 * used**2)
    m.rows.add(m.hydro >= 10 * m.on)
    m.rows.add(m.hydro <= 100 * m.on)
    valves = sum(2 * p + abs(40 * pyo.sin(0.06 * p)) for p in m.thermal.values())
    m.cost = pyo.Objective(expr=valves + 500 * m.on)
    chains = find_chains(lift(as_problem(m).freeze()))
    assert [len(node.bands) for node in chains.nodes.values() if node.source] == [2]


def test_huge_multipliers_do_not_lift_a_bound_by_rounding():
    system = Stopping(88)  # unit 0 must start at once, so some side rows hold nothing that can move
    program = as_problem(system.model()).freeze()
    chains = find_chains(lift(program))
    lattice, best = Lattice(chains, 2.0, program.initial), system.brute_force()
    prices = find_prices(lattice, go_on)
    shares = find_shares(lattice, prices, go_on, 8)
    for size in np.geomspace(1e14, 1e18, 12):
        prices[3:5] = -size, -1.7 * size
        assert lower_bound(lattice, prices, shares, 0.25, go_on) <= best


def test_the_lines_of_a_source_touch_its_cost_from_below():
    rng, linear = np.random.default_rng(0), np.array([[1.0, 0], [0, 1], [0, 0]])
    for _ in range(40):
        forms = np.zeros((3, 2, 2))
        a, b, c = rng.normal(size=3) * (rng.random(3) > 0.3)  # singular ones too
        forms[2] = [[a, b], [b, c]]
        box, limit = np.sort(rng.normal(0, 2, (2, 2)), axis=0), rng.normal()
        source = Source(
            [0, 1, 2], np.array([0, 0, a]), linear, forms, rng.normal(size=3), limit, limit, box
        )
        (x, z), reduced, (low, high) = source.samples(), rng.normal(size=3), source.reach()
        slopes, heights = source.lines(reduced, high - low)
        above = ((z @ reduced)[:, None] - np.outer(x, slopes) - heights).min(axis=0)
        assert low - 1e-9 <= x.min() and x.max() <= high + 1e-9
        assert (above > -1e-9).all()
        assert (above < 0.01 * (np.ptp(z @ reduced) + abs(slopes) * (high - low))).all()


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_beam_keeps_minimum_times_and_ramps(seed):
    system = Stopping(seed, 12)
    system.low, system.min_up, system.start = np.array([20.0, 25.0]), [4, 4], np.zeros(2)
    system.demand = np.tile([100.0, 135, 100, 80], 3)  # each peak needs both units for an hour
    program = as_problem(system.model()).freeze()
    chains = find_chains(lift(program))
    lattice = Lattice(chains, 2.0, program.initial)
    prices = find_prices(lattice, go_on, None, 3)
    shares = find_shares(lattice, prices, go_on, 4)
    x = beam_search(lattice, prices, shares, 50, 4, np.random.default_rng(0), go_on)
    value = {var.name: setting for var, setting in zip(program.vars, x, strict=True)}
    for i in (0, 1):
        on = "".join(str(round(value[f"on[{i},{t}]"])) for t in system.steps)
        assert all(len(run) >= 4 for run in on.split("0")[1:-1] if run)
        changes = np.diff([value[f"p[{i},{t}]"] for t in system.steps])
        assert abs(changes).max() <= max(system.ramp[i], system.leap[i]) + 4


@pytest.mark.slow
def test_a_day_with_stops_is_certified_by_the_decomposition():
    system = Stopping(0, 24)
    result = setpoint.solve(system.model(), "piecewise", gap=0.02, threads=1, time_limit=300)
    plain = setpoint.solve(system.model(), "piecewise", decomposition=False, gap=0.02)
    assert result.status == "optimal"
    assert result.details["bound_by"].startswith("chains")
    assert result.bound <= plain.objective
