"""Whatever the genes, the encoders give points that pass the audit, and they reach every point."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from setpoint.formulations.blocks.encoders import OnOffEncoder, StorageEncoder, encode_task
from setpoint.formulations.blocks.on_off import add_on_off, on_off_values
from setpoint.formulations.blocks.storage import add_storage
from setpoint.formulations.blocks.tasks import add_precedence, add_task
from setpoint.formulations.fitness import clip
from setpoint.formulations.pyomo_problem import PyomoProblem


def horizon(steps):
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, steps - 1)
    m.b = pyo.Block()
    return m


def frozen(m, encode):
    problem = PyomoProblem(m)
    problem.encode = encode
    program = problem.freeze()
    return program, program.fitness()


@pytest.mark.parametrize("soc_initial", [0.1, 0.2, 0.5, 0.95])
@pytest.mark.parametrize("soc_final", [None, 0.7])
@pytest.mark.parametrize("leak", [0, 0.02])
def test_a_clipped_store_keeps_its_rules(soc_initial, soc_final, leak):
    m = horizon(8)
    add_storage(
        m.b,
        m.steps,
        step_hours=0.5,
        capacity_kwh=10,
        soc_initial=soc_initial,
        soc_min=0.2,
        soc_max=0.9,
        soc_final=soc_final,
        charge_limit_kw=3,
        discharge_limit_kw=6,
        charge_efficiency=0.9,
        discharge_efficiency=0.8,
        self_discharge_per_hour=leak,
    )

    def encode(encoding):
        store = StorageEncoder(encoding, m.b)
        for t in m.steps:
            wish = encoding.gene(-8, 8, start=m.b.charge[t] - m.b.discharge[t])
            store.set(t, clip(wish, *store.limits(t)))

    program, fitness = frozen(m, encode)
    for genes in np.random.default_rng(1).uniform(-8, 8, (20, 8)):
        x = fitness.decode(genes)
        assert program.audit(x).violations == []
        assert fitness.decode(fitness.encode(x)) == pytest.approx(x)


@pytest.mark.parametrize("initially_on", [False, True])
@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"min_up_steps": 3, "min_down_steps": 2, "steps_in_state": 1},
        {"min_up_steps": 2, "max_up_steps": 3, "max_starts": 1},
    ],
)
def test_a_lawful_wish_is_granted_and_any_other_made_lawful(rules, initially_on):
    m = horizon(6)
    add_on_off(m.b, m.steps, initially_on=initially_on, **rules)

    def encode(encoding):
        unit = OnOffEncoder(encoding, m.b)
        for t in m.steps:
            unit.set(t, encoding.gene(0, 1, kind="categorical"))

    program, fitness = frozen(m, encode)
    for wish in itertools.product([0, 1], repeat=6):
        values = on_off_values(m.b, wish)
        wished = np.array([values[var] for var in program.vars], dtype=float)
        x = fitness.decode(np.array(wish))
        assert program.measure(x)[1] == 0
        assert (x == wished).all() == (program.measure(wished)[1] == 0)


def test_tasks_reach_exactly_the_ordered_starts():
    m = horizon(9)
    m.next = pyo.Block()
    add_task(m.b, m.steps, profile_kw=[1, 1], starts=[0, 1, 4, 7])
    add_task(m.next, m.steps, profile_kw=[1], starts=[1, 2, 3, 6, 8])
    add_precedence(m.next, m.b)
    m.next.start[3].fix(0)

    def encode(encoding):
        first = encode_task(encoding, m.b, not_after=6)
        encode_task(encoding, m.next, not_before=first + 2)

    program, fitness = frozen(m, encode)
    reached = set()
    for genes in itertools.product(range(3), range(4)):
        x = fitness.decode(np.array(genes))
        assert program.audit(x).feasible
        reached.add(tuple(program.point(x).array([m.b.start_step, m.next.start_step])))
    assert reached == {(a, b) for a in (0, 1, 4) for b in (2, 6, 8) if b >= a + 2}
