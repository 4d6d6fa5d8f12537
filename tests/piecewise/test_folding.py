"""Counting identical units, against the same programs solved as they stand."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import setpoint
from setpoint.formulations.linear import LinearProgram
from setpoint.formulations.piecewise import folding
from setpoint.formulations.piecewise.folding import fold


def copies(seed, count=3):
    """Identical blocks of three binaries, which two rows join."""
    rng = np.random.default_rng(seed)
    own, joint = rng.integers(-3, 4, (2, 3)), rng.integers(1, 5, (2, 3))
    matrix = np.vstack([np.kron(np.eye(count), own), np.tile(joint, count)])
    low = np.append(np.full(2 * count, -np.inf), rng.integers(1, 9, 2))
    high = np.append(np.tile(rng.integers(1, 4, 2), count), [np.inf, 14])
    cost, ones = np.tile(rng.normal(1, 2, 3), count), np.ones(3 * count)
    return LinearProgram(cost, 5.0, sparse.csr_array(matrix), low, high, 0 * ones, ones, ones > 0)


def points(linear):
    ranges = (range(int(a), int(b) + 1) for a, b in zip(linear.lower, linear.upper, strict=True))
    x = np.array(list(itertools.product(*ranges)))
    rows = x @ linear.matrix.T
    return x[((linear.row_lower <= rows) & (rows <= linear.row_upper)).all(axis=1)]


@pytest.mark.parametrize("seed", range(1, 7))
def test_every_point_folds_to_a_point_of_the_same_cost(seed):
    linear = copies(seed)
    folded, x = fold(linear), points(linear)
    sums = x @ folded.sums.T
    assert len(x) and len(folded.linear.cost) == 3
    assert {*map(tuple, sums)} <= {*map(tuple, points(folded.linear))}
    assert sums @ folded.linear.cost == pytest.approx(x @ linear.cost)
    unfolded = points(folded.unfolding(linear, sums[0]))
    assert np.array_equal(unfolded, x[(sums == sums[0]).all(axis=1)])


def test_units_that_differ_are_not_folded_even_if_their_hashes_agree(monkeypatch):
    linear = copies(0, count=2)
    wrong = folding.classes(linear)
    linear.matrix.data[-1] *= 1 + 1e-9
    assert fold(linear) is None
    monkeypatch.setattr(folding, "classes", lambda linear: wrong)
    assert fold(linear) is None


@pytest.mark.slow
@pytest.mark.parametrize("ramp", [100, 15])
def test_identical_units_reach_the_optimum_that_scip_finds(ramp):
    """With tight ramps, the counts promise more than the units can give."""
    m, demand = pyo.ConcreteModel(), [45, 110, 70]
    index = range(3), range(len(demand))
    m.p, m.on = pyo.Var(*index, bounds=(0, 60)), pyo.Var(*index, domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for (i, t), p in m.p.items():
        m.rows.add(p >= 20 * m.on[i, t])
        m.rows.add(p <= 60 * m.on[i, t])
        if t:
            m.rows.add(p - m.p[i, t - 1] <= ramp + 15 * (1 - m.on[i, t - 1]))
    for t, load in enumerate(demand):
        m.rows.add(sum(m.p[:, t]) == load)
    m.cost = pyo.Objective(expr=sum(90 * m.on[k] + 0.05 * p**2 for k, p in m.p.items()))
    ours, theirs = (setpoint.solve(m, solver, gap=1e-5) for solver in ("piecewise", "scip"))
    assert ours.status == "optimal"
    assert ours.bound <= theirs.objective + 1e-4
    assert ours.objective == pytest.approx(theirs.objective, rel=2e-5)
