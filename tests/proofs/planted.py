"""Seeded synthetic models with a planted point, and a judge that knows nothing of Setpoint.

A model is written once, over a library of functions: Pyomo's builds it, and NumPy's judges it.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import setpoint

VARIANTS = ("plain", "rescaled", "permuted", "maximised")
SOLVERS = ("auto", "piecewise", "scip")
UNITS = (1e-6, 1e-3, 1.0, 1e3, 1e6, 3.6e9)
MONEY = (1e-3, 1.0, 1e3, 1e6)
GAP = 1e-4


@dataclass
class Case:
    """`rows` are (low, function, high). The judge sets the last variable by `complete`."""

    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    cost: object
    rows: list
    planted: np.ndarray
    complete: object

    def misses(self, x):
        """The largest violation of each column of `x`, relative to the limit."""
        worst = np.maximum(self.lower[:, None] - x, x - self.upper[:, None]).max(axis=0)
        for low, row, high in self.rows:
            value = row(x, np)
            size = 1 + min(abs(low), abs(high))
            worst = np.maximum(worst, np.maximum(low - value, value - high) / size)
        return np.where(np.isfinite(self.cost(x, np)), np.nan_to_num(worst, nan=np.inf), np.inf)

    def best_known(self, rng):
        """The least cost among the planted point and feasible ones drawn ever closer to it."""
        best = self.planted[:, None]
        for reach in (1, 1, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4):
            x = best + reach * (self.upper - self.lower)[:, None] * rng.uniform(
                -1, 1, (len(best), 3000)
            )
            x = np.where(self.integer[:, None], x.round(), x).clip(
                self.lower[:, None], self.upper[:, None]
            )
            x = self.complete(x)
            x = np.hstack([best, x[:, self.misses(x) <= 1e-13]])
            best = x[:, [self.cost(x, np).argmin()]]
        return float(self.cost(best, np)[0])


def term(rng, lower, upper):
    i, j = rng.choice(len(lower), 2, replace=False)
    w, f = round(rng.normal(0, 2), 2) or 1.0, round(rng.uniform(0.5, 3), 2)
    inside, below = (
        float(round(v, 2) + 0.005) for v in (rng.uniform(lower[i], upper[i]), lower[i] - f)
    )
    low, power = float(lower[i]), float(rng.choice([2, 3, 4]))
    terms = [
        lambda x, m: x[i],
        lambda x, m: m.sin(f * x[i] + w),
        lambda x, m: abs(m.sin(f * (low - x[i]))),
        lambda x, m: m.cos(x[i] - f * x[j]),
        lambda x, m: ((x[i] - inside) / 2) ** power,
        lambda x, m: (x[i] - below) ** 1.5,
        lambda x, m: m.sqrt(x[i] - below),
        lambda x, m: m.log(x[i] - below),
        lambda x, m: m.exp(x[i] / f / 2),
        lambda x, m: m.tanh(f * x[i]),
        lambda x, m: x[i] * x[j] / 2,
        lambda x, m: x[i] * m.sin(x[j]),
        lambda x, m: x[j] / (x[i] - below),
        lambda x, m: 1 / (x[i] - inside),  # a pole within the range
    ]
    chosen = terms[rng.integers(len(terms))]
    return lambda x, m: w * chosen(x, m)


def expression(rng, lower, upper, most):
    terms = [term(rng, lower, upper) for _ in range(rng.integers(1, most + 1))]
    return lambda x, m: sum(one(x, m) for one in terms)


def algebra(rng):
    """Two to four variables, and one more that an equation defines."""
    count = rng.integers(2, 5)
    lower = rng.integers(-4, 2, count).astype(float)
    upper, integer = lower + rng.integers(2, 7, count), rng.random(count) < 0.3
    point = rng.uniform(lower, upper)
    point = np.where(integer, point.round(), point)
    defined, cost = expression(rng, lower, upper, 2), expression(rng, lower, upper, 4)
    rows = [(0.0, lambda x, m: defined(x, m) - x[count], 0.0)]
    for _ in range(rng.integers(0, 3)):
        row = expression(rng, lower, upper, 3)
        value, slack = float(row(point, np)), rng.uniform(0.01, 1)
        rows.append(
            (value - slack, row, np.inf) if rng.random() < 0.5 else (-np.inf, row, value + slack)
        )
    last, weight = float(defined(point, np)), round(rng.normal(), 2)
    return Case(
        np.append(lower, last - rng.uniform(0.1, 3)),
        np.append(upper, last + rng.uniform(0.1, 3)),
        np.append(integer, False),
        lambda x, m: 30 + cost(x, m) + weight * x[count],
        rows,
        np.append(point, last),
        lambda x: np.vstack([x[:-1], defined(x, np)]),
    )


def dispatch(rng):
    """Two or three units with valve points and losses. The last one meets the balance."""
    count = rng.integers(2, 4)
    lower = rng.uniform(20, 100, count).round()
    upper = lower + rng.uniform(100, 350, count).round()
    limits = [(5, 10), (1e-3, 5e-3), (50, 300), (0.03, 0.07), (1e-5, 1e-4)]
    b, c, d, e, own = (rng.uniform(*limit, count).tolist() for limit in limits)
    cross, units, low = rng.uniform(-2e-5, 2e-5), range(count), lower.tolist()

    def cost(x, m):
        return sum(
            b[i] * x[i] + c[i] * x[i] ** 2 + abs(d[i] * m.sin(e[i] * (low[i] - x[i])))
            for i in units
        )

    def net(x, m):
        return sum(x[i] - own[i] * x[i] ** 2 for i in units) - cross * x[0] * x[1]

    def complete(x):
        for _ in range(30):
            x[-1] += demand - net(x, np)
        return x

    point = rng.uniform(lower, upper)
    demand = float(net(point, np))
    return Case(lower, upper, np.zeros(count, bool), cost, [(demand, net, demand)], point, complete)


def commitment(rng):
    """A linear model: units with a minimum output and a cost of running. The last is a backup."""
    count = rng.integers(3, 6)
    most = rng.uniform(50, 300, count).round().tolist()
    price, fixed = rng.uniform(10, 40, count).tolist(), rng.uniform(100, 2000, count).tolist()
    demand, units = round(rng.uniform(0.2, 0.8) * sum(most)), range(count)
    rows = [(demand, lambda x, m: sum(x[i] for i in units) + x[2 * count], demand)]
    for i in units:
        rows.append((-np.inf, lambda x, m, i=i: x[i] - most[i] * x[count + i], 0.0))
        rows.append((0.0, lambda x, m, i=i: x[i] - 0.3 * most[i] * x[count + i], np.inf))

    def cost(x, m):
        return sum(price[i] * x[i] + fixed[i] * x[count + i] for i in units) + 90 * x[2 * count]

    def complete(x):
        top = np.array(most)[:, None]
        x[:count] = x[count:-1] * x[:count].clip(0.3 * top, top)
        x[-1] = demand - x[:count].sum(axis=0)
        return x

    upper, planted = np.array([*most, *[1] * count, demand]), np.append(np.zeros(2 * count), demand)
    return Case(0 * upper, upper, upper == 1, cost, rows, planted, complete)


def stated(case, variant, rng):
    """A Pyomo model, its variables' units, and what its objective is multiplied by."""
    count, rescaled = len(case.lower), variant == "rescaled"
    units = rng.choice(UNITS, count if rng.random() < 0.5 else 1) if rescaled else 1.0
    units = np.where(case.integer, 1.0, units)
    factor = float(rng.choice(MONEY)) if rescaled else -1.0 if variant == "maximised" else 1.0
    order = rng.permutation if variant == "permuted" else np.arange

    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        order(count).tolist(),
        bounds=lambda m, i: (units[i] * case.lower[i], units[i] * case.upper[i]),
        domain=lambda m, i: pyo.Integers if case.integer[i] else pyo.Reals,
    )
    x = [m.x[i] / float(units[i]) for i in range(count)]
    m.rows = pyo.ConstraintList()
    for low, row, high in (case.rows[j] for j in order(len(case.rows))):
        unit = float(max(rng.choice(units), 1e-3))
        m.rows.add((unit * low, unit * row(x, pyo), unit * high))
    sense = pyo.maximize if factor < 0 else pyo.minimize
    m.cost = pyo.Objective(expr=factor * case.cost(x, pyo), sense=sense)
    return m, units, factor


@np.errstate(all="ignore")
def trial(seed, seconds):
    """Solve one model in each variant. Gives the statuses, and a line for each false claim."""
    rng = np.random.default_rng(seed)
    case = (algebra, algebra, dispatch, algebra, commitment)[seed % 5](rng)
    known, statuses, faults, bounds = case.best_known(rng), [], [], []
    for variant in VARIANTS:
        model, units, factor = stated(case, variant, rng)
        solver = SOLVERS[seed % 3]
        try:
            result = setpoint.solve(model, solver, time_limit=seconds, gap=GAP)
        except setpoint.InputError:  # piecewise takes no pole
            result = setpoint.solve(model, solver := "auto", time_limit=seconds, gap=GAP)
        name = f"seed {seed}, {variant}, {solver}"
        statuses.append(result.status)
        if result.status in ("infeasible", "unbounded") or "proofs_dropped" in result.details:
            faults.append(f"{name}: {result.status}, {result.details}")
        proven = [
            row["bound"] for row in [*result.history, vars(result)] if row["bound"] is not None
        ]
        bounds += [(bound / factor, name) for bound in proven]
        if result.feasible:
            x = (np.array([result.variables[f"x[{i}]"] for i in range(len(units))]) / units)[
                :, None
            ]
            cost, miss = case.cost(x, np)[0], case.misses(x)[0]
            if miss > 2e-3 or not np.isclose(cost, result.objective / factor, rtol=1e-5):
                faults.append(f"{name}: the judge finds a cost of {cost} and a miss of {miss}")
            known = min(known, cost) if miss < 1e-11 else known
    if bounds and max(bounds)[0] > known + 1e-5 * max(abs(known), 1):
        faults.append(f"{max(bounds)[1]}: the bound {max(bounds)[0]} passes a point at {known}")
    return statuses, faults
