"""Small synthetic dispatch systems, and their optimum by brute force in plain NumPy."""

import numpy as np
import pyomo.environ as pyo
import pytest


class TwoUnits:
    """The balance fixes the second unit, so a fine grid over the first finds the optimum."""

    def __init__(self, seed, steps, *, losses=False, zone=False):
        rng = np.random.default_rng(seed)
        self.low = rng.uniform(10, 40, 2)
        self.high = self.low + rng.uniform(80, 150, 2)
        self.linear, self.frequency = rng.uniform(2, 4, 2), rng.uniform(0.04, 0.12, 2)
        sine_dominates = seed % 2
        self.square = rng.uniform(0.5, 1.5, 2) * (0.001 if sine_dominates else 0.2)
        self.amplitude = rng.uniform(0.5, 1.5, 2) * (150 if sine_dominates else 15)
        self.fall, self.rise = rng.uniform(15, 35, (2, 2))
        self.loss = losses * np.array([[1.0, 3.0], [3.0, 0.5]]) * 1e-4  # indefinite
        middle = (self.low + self.high) / 2
        self.demand = middle.sum() + 45 * np.sin(rng.uniform(0, 6) + 0.5 * np.arange(steps))
        self.zone = (middle[0] - 6, middle[0] + 5) if zone else None

    def cost(self, i, p, sin=np.sin):
        valve = abs(self.amplitude[i] * sin(self.frequency[i] * (self.low[i] - p)))
        return 20 + self.linear[i] * p + self.square[i] * p**2 + valve

    def model(self):
        m, steps = pyo.ConcreteModel(), range(len(self.demand))
        m.p = pyo.Var([0, 1], steps, bounds=lambda m, i, t: (self.low[i], self.high[i]))
        m.rows = pyo.ConstraintList()
        for t in steps:
            loss = sum(b * m.p[i, t] * m.p[j, t] for (i, j), b in np.ndenumerate(self.loss) if b)
            m.rows.add(m.p[0, t] + m.p[1, t] - loss == self.demand[t])
            for i in (0, 1) if t else ():
                m.rows.add((-self.fall[i], m.p[i, t] - m.p[i, t - 1], self.rise[i]))
        if self.zone:
            m.above = pyo.Var(steps, domain=pyo.Binary)
            for t in steps:
                m.rows.add(m.p[0, t] <= self.zone[0] + 200 * m.above[t])
                m.rows.add(m.p[0, t] >= self.zone[1] * m.above[t])
        m.cost = pyo.Objective(expr=sum(self.cost(i, p, pyo.sin) for (i, _), p in m.p.items()))
        return m

    def brute_force(self):
        """The cost of a feasible schedule, within a grid step of the best."""
        p = np.linspace(self.low[0], self.high[0], 700 if len(self.demand) > 1 else 400_001)
        (a, b), (_, c) = self.loss
        total = before = None
        for demand in self.demand:
            rest, slope = demand - p + a * p**2, 1 - 2 * b * p
            q = 2 * rest / (slope + np.sqrt(slope**2 - 4 * c * rest))
            allowed = (q >= self.low[1]) & (q <= self.high[1])
            if self.zone:
                allowed &= (p <= self.zone[0]) | (p >= self.zone[1])
            cost = np.where(allowed, self.cost(0, p) + self.cost(1, q), np.inf)
            if total is not None:
                moves = p[:, None] - p, q[:, None] - before
                fits = [(-self.fall[i] <= moves[i]) & (moves[i] <= self.rise[i]) for i in (0, 1)]
                cost += np.where(fits[0] & fits[1], total, np.inf).min(axis=1)
            total, before = cost, q
        return total.min()


@pytest.fixture
def two_units():
    return TwoUnits
