"""First schedules and neighbourhood moves, each on its own."""

import numpy as np
import pytest

import setpoint
from setpoint.formulations.piecewise.lift import lift
from setpoint.solvers.exact.piecewise.descent import Finisher
from setpoint.solvers.exact.piecewise.neighbourhoods import Neighbourhoods
from setpoint.solvers.exact.piecewise.refinement import Refinement
from setpoint.solvers.exact.piecewise.rounding import complete, relax_and_fix
from setpoint.solvers.exact.piecewise.shared import Shared
from setpoint.solvers.run import Run


@pytest.fixture
def refinement():
    program = setpoint.load("microgrid").freeze()
    shared = Shared(Run(program), lift(program))
    return Refinement(shared, Finisher(shared))


def test_relax_and_fix_gives_a_schedule_near_the_bound(refinement):
    relax_and_fix(refinement.shared, *refinement.root, 30)
    assert refinement.run.bound <= refinement.run.cost < 1.1 * refinement.run.bound


def test_neighbourhoods_improve_a_rounded_schedule_and_prove_nothing(refinement):
    run = refinement.run
    complete(refinement.shared, *refinement.root)
    cost, bound = run.cost, run.bound
    moves = Neighbourhoods(refinement.shared, refinement.relaxation, np.random.default_rng(0))
    for _ in range(10):
        if run.cost == cost:
            moves.move()
    assert run.cost < cost
    assert run.bound == bound
