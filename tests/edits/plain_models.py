"""Textbook models with synthetic data, written as plain Pyomo with none of Setpoint's conventions.

Each takes a seed, and sizes whose defaults are those of benchmarks/edits.py.
"""

import itertools
import math

import numpy as np
import pyomo.dae as dae
import pyomo.environ as pyo


def _draws(seed):
    rng = np.random.default_rng(seed)
    return lambda low, high, *shape: rng.uniform(low, high, shape).round(3).tolist()


def commitment(seed=0, units=10, hours=24):
    draw, G, T = _draws(seed), range(units), range(hours)
    most = sorted(draw(50, 450, units), reverse=True)
    slope, idle = sorted(draw(15, 30, units)), draw(300, 900, units)
    times = [1 + int(mw / 90) for mw in most]
    demand = [sum(most) * (0.6 - 0.25 * math.cos(2 * math.pi * t / hours)) for t in T]
    m = pyo.ConcreteModel("commitment")
    m.u, m.v, m.w = (pyo.Var(G, T, within=pyo.Binary) for _ in "uvw")
    m.p, m.rows = pyo.Var(G, T, within=pyo.NonNegativeReals), pyo.ConstraintList()
    for g, t in itertools.product(G, T):
        recent = range(max(0, t - times[g] + 1), t + 1)
        m.rows.add(m.p[g, t] <= most[g] * m.u[g, t])
        m.rows.add(m.p[g, t] >= 0.3 * most[g] * m.u[g, t])
        m.rows.add(m.u[g, t] - (m.u[g, t - 1] if t else int(g < 2)) == m.v[g, t] - m.w[g, t])
        m.rows.add(sum(m.v[g, s] for s in recent) <= m.u[g, t])
        m.rows.add(sum(m.w[g, s] for s in recent) <= 1 - m.u[g, t])
        if t:
            m.rows.add((-0.5 * most[g], m.p[g, t] - m.p[g, t - 1], 0.5 * most[g]))
    for t in T:
        m.rows.add(sum(m.p[g, t] for g in G) == demand[t])
        m.rows.add(sum(most[g] * m.u[g, t] for g in G) >= 1.1 * demand[t])
    m.cost = pyo.Objective(
        expr=sum(
            idle[g] * m.u[g, t]
            + (slope[g] + 0.002 * m.p[g, t]) * m.p[g, t]
            + 8 * most[g] * m.v[g, t]
            for g, t in m.p
        )
    )
    return m


def lot_sizing(seed=0, items=6, periods=15):
    draw, K, T = _draws(seed), range(items), range(periods)
    demand, setup, holding = draw(10, 100, items, periods), draw(200, 700, items), draw(1, 3, items)
    m = pyo.ConcreteModel("lot sizing")
    m.make, m.stock = (pyo.Var(K, T, within=pyo.NonNegativeReals) for _ in range(2))
    m.set_up, m.rows = pyo.Var(K, T, within=pyo.Binary), pyo.ConstraintList()
    for k, t in m.make:
        m.rows.add((m.stock[k, t - 1] if t else 60) + m.make[k, t] == demand[k][t] + m.stock[k, t])
        m.rows.add(m.make[k, t] <= sum(demand[k][t:]) * m.set_up[k, t])
    for t in T:
        m.rows.add(sum(m.make[k, t] + 10 * m.set_up[k, t] for k in K) <= 90 * items)
    m.cost = pyo.Objective(
        expr=sum(setup[k] * m.set_up[k, t] + holding[k] * m.stock[k, t] for k, t in m.make)
    )
    return m


def job_shop(seed=0, jobs=7, machines=6):
    rng = np.random.default_rng(seed)
    length = rng.integers(1, 20, (jobs, machines)).tolist()
    big = sum(map(sum, length))
    pairs = [(*pair, k) for pair in itertools.combinations(range(jobs), 2) for k in range(machines)]
    m = pyo.ConcreteModel("job shop")
    m.end = pyo.Var(within=pyo.NonNegativeReals)
    m.start = pyo.Var(range(jobs), range(machines), bounds=(0, big))
    m.first, m.rows = pyo.Var(pairs, within=pyo.Binary), pyo.ConstraintList()
    for j in range(jobs):
        route = rng.permutation(machines).tolist()
        for k, following in zip(route, [*(m.start[j, k] for k in route[1:]), m.end], strict=True):
            m.rows.add(m.start[j, k] + length[j][k] <= following)
    for i, j, k in pairs:
        m.rows.add(m.start[i, k] + length[i][k] <= m.start[j, k] + big * (1 - m.first[i, j, k]))
        m.rows.add(m.start[j, k] + length[j][k] <= m.start[i, k] + big * m.first[i, j, k])
    m.makespan = pyo.Objective(expr=m.end)
    return m


def assignment(seed=0, tasks=40, agents=6):
    draw, J, A = _draws(seed), range(tasks), range(agents)
    profit, need = draw(10, 50, tasks, agents), draw(5, 25, tasks, agents)
    m = pyo.ConcreteModel("assignment")
    m.x = pyo.Var(J, A, within=pyo.Binary)
    m.once = pyo.Constraint(J, rule=lambda m, j: sum(m.x[j, a] for a in A) == 1)
    m.room = pyo.Constraint(
        A, rule=lambda m, a: sum(need[j][a] * m.x[j, a] for j in J) <= 14 * tasks / agents
    )
    m.profit = pyo.Objective(expr=sum(profit[j][a] * m.x[j, a] for j, a in m.x), sense=pyo.maximize)
    return m


def design(seed=0, stages=8, kinds=3):
    """Each stage of a plant takes one kind of unit, with its own yield and costs, by big-M rows."""
    draw, S, K = _draws(seed), range(stages), range(kinds)
    gain, fixed, rate = (draw(*ends, stages, kinds) for ends in ((0.8, 0.99), (5, 40), (0.1, 0.6)))
    m = pyo.ConcreteModel("design")
    m.flow, m.spent = pyo.Var(range(stages + 1), bounds=(0, 400)), pyo.Var(S, bounds=(0, 1000))
    m.kind, m.rows = pyo.Var(S, K, within=pyo.Binary), pyo.ConstraintList()
    for s in S:
        m.rows.add(sum(m.kind[s, k] for k in K) == 1)
        for k in K:
            off = 1000 * (1 - m.kind[s, k])
            m.rows.add(m.flow[s + 1] - gain[s][k] * m.flow[s] <= off)
            m.rows.add(m.flow[s + 1] - gain[s][k] * m.flow[s] >= -off)
            m.rows.add(m.spent[s] >= fixed[s][k] + rate[s][k] * (1 + m.flow[s]) ** 0.8 - off)
    m.rows.add(m.flow[stages] >= 50)
    m.cost = pyo.Objective(expr=2 * m.flow[0] + sum(m.spent.values()))
    return m


def collocation(seed=0, elements=12):
    """Van der Pol's oscillator, brought to rest. Its equalities are implicit."""
    m = pyo.ConcreteModel("collocation")
    m.t = dae.ContinuousSet(bounds=(0, 6))
    m.x, m.y, m.u = pyo.Var(m.t, bounds=(-0.3, 5)), pyo.Var(m.t), pyo.Var(m.t, bounds=(-1, 1))
    m.dx, m.dy = dae.DerivativeVar(m.x), dae.DerivativeVar(m.y)
    m.x[0].fix(0)
    m.y[0].fix(_draws(seed)(0.8, 1.1))
    m.speed = pyo.Constraint(
        m.t, rule=lambda m, t: m.dx[t] == (1 - m.y[t] ** 2) * m.x[t] - m.y[t] + m.u[t]
    )
    m.place = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == m.x[t])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    m.cost = pyo.Objective(expr=sum(m.x[t] ** 2 + m.y[t] ** 2 + m.u[t] ** 2 for t in m.t))
    return m


def hydro_cascade(seed=0, lakes=4, hours=24):
    """Volumes are in cubic metres, and power depends on the head."""
    draw, R, T = _draws(seed), range(lakes), range(hours)
    inflow, noise = draw(5, 20, lakes), draw(-8, 8, hours)
    price = [50 - 20 * math.cos(4 * math.pi * t / hours) + noise[t] for t in T]
    m = pyo.ConcreteModel("hydro cascade")
    m.volume = pyo.Var(R, T, bounds=(2e5, 2e6))
    m.flow, m.spill = pyo.Var(R, T, bounds=(0, 90)), pyo.Var(R, T, within=pyo.NonNegativeReals)
    m.power, m.rows = pyo.Var(R, T, bounds=(0, 60)), pyo.ConstraintList()
    for r, t in m.volume:
        above = m.flow[r - 1, t - 1] + m.spill[r - 1, t - 1] if r and t else 0
        net = inflow[r] + above - m.flow[r, t] - m.spill[r, t]
        m.rows.add(m.volume[r, t] == (m.volume[r, t - 1] if t else 1e6) + 3600 * net)
        m.rows.add(m.power[r, t] == 0.0088 * m.flow[r, t] * (60 + 1e-5 * m.volume[r, t]))
    m.back = pyo.Constraint(R, rule=lambda m, r: m.volume[r, hours - 1] == 1e6)
    m.income = pyo.Objective(
        expr=sum(price[t] * m.power[r, t] for r, t in m.power), sense=pyo.maximize
    )
    return m


def heat_and_power(seed=0, engines=2, hours=24):
    draw, E, T = _draws(seed), range(engines), range(hours)
    wave = [math.sin(2 * math.pi * (t - 8) / hours) for t in T]
    load, heat, size = draw(250, 350, hours), draw(300, 400, hours), draw(200, 320, engines)
    m = pyo.ConcreteModel("heat and power")
    m.on, m.started = pyo.Var(E, T, within=pyo.Binary), pyo.Var(E, T, bounds=(0, 1))
    m.power, m.fuel = (pyo.Var(E, T, within=pyo.NonNegativeReals) for _ in range(2))
    m.boiler, m.tank = pyo.Var(T, bounds=(0, 600)), pyo.Var(T, bounds=(0, 1500))
    m.bought, m.sold = (pyo.Var(T, within=pyo.NonNegativeReals) for _ in range(2))
    m.rows = pyo.ConstraintList()
    for e, t in m.on:
        m.rows.add(m.power[e, t] <= size[e] * m.on[e, t])
        m.rows.add(m.power[e, t] >= 0.5 * size[e] * m.on[e, t])
        m.rows.add(m.fuel[e, t] == 2.2 * m.power[e, t] + 0.4 * size[e] * m.on[e, t])
        m.rows.add(m.started[e, t] >= m.on[e, t] - (m.on[e, t - 1] if t else 0))
    for t in T:
        made = sum(m.power[e, t] for e in E)
        m.rows.add(made + m.bought[t] - m.sold[t] == load[t] + 120 * wave[t])
        gain = 1.2 * made + m.boiler[t] - (heat[t] - 150 * wave[t])
        m.rows.add(m.tank[t] == 0.99 * (m.tank[t - 1] if t else 500) + gain)
    m.rows.add(m.tank[hours - 1] >= 500)
    m.cost = pyo.Objective(
        expr=0.05 * (sum(m.fuel.values()) + sum(m.boiler.values()) / 0.9)
        + 12 * sum(m.started.values())
        + sum((0.1 + 0.07 * wave[t]) * (m.bought[t] - 0.5 * m.sold[t]) for t in T)
    )
    return m


def warehouses(seed=0, sites=12, customers=25):
    draw, W, C = _draws(seed), range(sites), range(customers)
    rent, need, haul = draw(300, 800, sites), draw(5, 35, customers), draw(1, 12, sites, customers)
    m = pyo.ConcreteModel("warehouses")
    m.open, m.sent = pyo.Var(W, within=pyo.Binary), pyo.Var(W, C, within=pyo.NonNegativeReals)
    m.served = pyo.Constraint(C, rule=lambda m, c: sum(m.sent[w, c] for w in W) == need[c])
    m.room = pyo.Constraint(W, rule=lambda m, w: sum(m.sent[w, c] for c in C) <= 160 * m.open[w])
    m.cost = pyo.Objective(
        expr=sum(rent[w] * m.open[w] for w in W) + sum(haul[w][c] * m.sent[w, c] for w, c in m.sent)
    )
    return m


MODELS = (
    *(commitment, lot_sizing, job_shop, assignment, design),
    *(collocation, hydro_cascade, heat_and_power, warehouses),
)
