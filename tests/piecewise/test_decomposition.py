"""Bounds and schedules from chains and balances, against brute force."""

import numpy as np
import pyomo.environ as pyo
import pytest

import setpoint
from setpoint.formulations.piecewise.lift import lift
from setpoint.loading import as_problem
from setpoint.solvers.exact.decomposition.beam import beam_search
from setpoint.solvers.exact.decomposition.bound import lower_bound
from setpoint.solvers.exact.decomposition.lattice import Lattice
from setpoint.solvers.exact.decomposition.links import Ramp
from setpoint.solvers.exact.decomposition.multipliers import find_prices, find_shares
from setpoint.solvers.exact.decomposition.recognise import find_chains


def go_on():
    pass


def lattice_of(model, step):
    program = as_problem(model).freeze()
    return Lattice(find_chains(lift(program)), step, program.initial)


@pytest.mark.parametrize("seed", range(12))
def test_bounds_are_valid_and_close(two_units, seed):
    system = two_units(seed, 5, losses=seed % 3 == 0, zone=seed % 4 > 1)
    best, lattice = system.brute_force(), lattice_of(system.model(), 0.5)
    prices = find_prices(lattice, go_on, fractions=(0.1, 0.02))
    shares = find_shares(lattice, prices, go_on, 30)
    alone, both = (lower_bound(lattice, prices, s, 1 / 32, go_on) for s in (None, shares))
    assert alone <= best
    assert 0.96 * best <= both <= best


@pytest.mark.parametrize("seed", range(12))
def test_any_multipliers_on_any_cells_give_a_valid_bound(two_units, seed):
    rng = np.random.default_rng(seed)
    system = two_units(seed, 3, losses=seed % 3 > 0)
    best, lattice = system.brute_force(), lattice_of(system.model(), 4.0)
    prices = find_prices(lattice, go_on, fractions=(0.1, 0.02))
    shares = find_shares(lattice, prices, go_on, 10)
    for step in (32.0, 4.0, 0.25):
        noisy = {column: share + rng.normal(0, 3, len(share)) for column, share in shares.items()}
        assert lower_bound(lattice, prices + rng.normal(0, 0.3, 3), noisy, step, go_on) <= best


@pytest.mark.parametrize("sense", [1, -1])
def test_a_balance_may_be_an_inequality_with_any_coefficients(sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(-3, 7))
    m.row = pyo.Constraint(expr=sense * (2.5 * m.x[0] - 0.7 * m.x[1]) >= 6)
    m.cost = pyo.Objective(expr=sum(x**2 + 4 * pyo.sin(3 * x) for x in m.x.values()))
    a, b = np.meshgrid(*[np.linspace(-3, 7, 801)] * 2)
    cost = a**2 + 4 * np.sin(3 * a) + b**2 + 4 * np.sin(3 * b)
    best = cost[sense * (2.5 * a - 0.7 * b) >= 6].min()
    lattice = lattice_of(m, 1 / 32)
    prices = find_prices(lattice, go_on, fractions=(0.1, 0.02))
    bound = lower_bound(lattice, prices, find_shares(lattice, prices, go_on, 10), 1 / 512, go_on)
    assert best - 0.3 <= bound <= best


@pytest.mark.parametrize("seed", [1, 3, 5])
def test_the_beam_finds_the_best_schedule(two_units, seed):
    system = two_units(seed, 6)
    lattice = lattice_of(system.model(), 0.25)
    prices = find_prices(lattice, go_on, fractions=(0.1, 0.02))
    shares = find_shares(lattice, prices, go_on, 15)
    schedule = beam_search(lattice, prices, shares, 200, 2, np.random.default_rng(0), go_on)
    p = schedule.reshape(2, 6)
    assert p.sum(axis=0) == pytest.approx(system.demand, abs=0.5)
    cost = sum(system.cost(i, p[i]).sum() for i in (0, 1))
    assert cost == pytest.approx(system.brute_force(), rel=5e-3)


def test_links_agree_with_a_direct_comparison_of_cells():
    rng = np.random.default_rng(0)
    for _ in range(300):
        before, after = (range(k, k + rng.integers(1, 9)) for k in rng.integers(-6, 6, 2))
        fall, rise = np.sort(rng.choice([*range(-9, 9)], 2)) + rng.choice([0, np.inf], 2) * [-1, 1]
        change, values = np.subtract.outer(after, before), rng.random(len(before))
        fits, link = (fall <= change) & (change <= rise), Ramp.between(before, after, fall, rise)
        assert np.array_equal(link.least(values), np.where(fits, values, np.inf).min(axis=1))
        assert link.total(values) == pytest.approx(fits @ values)
        assert link.reversed().total(np.ones(len(after))) == pytest.approx(fits.sum(axis=0))


def test_structure_is_found_without_names_or_steps(two_units):
    system = two_units(1, 4, zone=True)
    chains = lattice_of(system.model(), 1.0).chains
    assert sorted(chains.paths) == [[0, 1, 2, 3], [4, 5, 6, 7]]
    below, above = chains.nodes[0].bands
    assert (below.high, above.low) == pytest.approx(system.zone)
    (ramp,) = chains.nodes[1].transitions
    assert (ramp.fall, ramp.rise) == (-system.fall[0], system.rise[0])


@pytest.mark.parametrize("threads", [1, 2])
def test_a_day_with_losses_and_a_zone_is_certified(two_units, threads):
    system = two_units(3, 24, losses=True, zone=True)
    result = setpoint.solve(system.model(), "piecewise", gap=0.03, threads=threads, time_limit=300)
    assert result.status == "optimal"
    assert result.details["bound_by"] == "chains and balances"
    assert result.bound <= system.brute_force()
