"""The audit and the lower level's derivatives, against values found another way."""

import copy
import pickle
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import setpoint
from setpoint.formulations.switched import SwitchedProblem, SwitchedSystem
from setpoint.formulations.switched.plan import Plan
from setpoint.models.switched.inputs import STAND_IN

PAPER = pd.DataFrame(
    {"mode": [2, 3, 4, 5, 4], "duration": [7.50650, 1.42257, 5.05190, 8.70635, 1.31268]}
)


def check(system, modes, durations):
    return setpoint.check(system, pd.DataFrame({"mode": modes, "duration": durations}))


def broken(audit):
    return {violation.name: violation.amount for violation in audit.violations}


def test_the_papers_plan_has_the_fuel_term_that_follows_from_its_figures():
    assert setpoint.check("hybrid-power", PAPER).terms["fuel"] == pytest.approx(56.6626, abs=1e-4)


def test_equation_1_in_all_three_branches():
    load, pv = pd.read_csv(STAND_IN)["load"].to_numpy(), np.full(24, 3.0)
    branches = set()

    def rate(t, z, generator):
        demand, sun, charge = np.interp(t, range(24), load, period=24), 3.0, z[0]
        branch = int(generator < demand) + int(generator + 0.9 * sun < demand)
        branches.add(branch)
        change = (
            250 * 0.9 * (sun + generator - demand) / (250 + charge),
            250 * (0.9 * sun + generator - demand) / (250 + charge),
            1.4 * (sun - (demand - generator) / 0.9),
        )[branch]
        return change, 0.01 * (charge - 80) ** 2

    z = [80, 0]
    for generator, span in ((8, (0, 12)), (16, (12, 24))):
        z = solve_ivp(rate, span, z, args=(generator,), rtol=1e-9, atol=1e-9, max_step=0.1).y[:, -1]
    audit = check(setpoint.load("hybrid-power", pv=pv.tolist()), [2, 4], [12, 12])
    assert branches == {0, 1, 2}
    assert audit.terms["battery"] == pytest.approx(z[1], abs=1e-4)
    assert broken(audit)["terminal[charge_kwh]"] == pytest.approx(abs(z[0] - 80), abs=1e-4)


def test_a_path_bound_is_checked_between_switches():
    system = SwitchedSystem(1, 2 * np.pi, 0)
    system.state("x", initial=0, bounds=(None, 0.999))
    system.rate["x"] = 40 * ca.cos(40 * system.time)
    assert broken(check(system, [1], [2 * np.pi])) == {"path[x]": pytest.approx(1e-3, abs=3e-5)}


def test_every_kind_of_cost(ramp):
    system = ramp()
    system.terminal_cost["end"] = 10 * system.states["x"] + system.time
    system.duration_cost["stays"] = system.by_mode([1, 100]) * system.duration**2
    audit = check(system, [2, 1, 2, 1], [1, 0, 2, 1])  # one stay of 3, then one of 1
    assert audit.feasible
    assert audit.terms == pytest.approx({"distance": 9 + 19 / 3, "end": 24, "stays": 901})


@pytest.mark.parametrize(
    ("rules", "modes", "durations", "expected"),
    [
        ({}, [1, 2], [1, 2], {"horizon": 1}),
        ({}, [1, 2], [1, 1e300], {"horizon": 1e300}),
        ({}, [1, 2], [4, -0.5], {"duration[2]": 0.5}),
        ({}, [1, 2], [0, 0], {"horizon": 4}),
        ({}, [1, 2, 1, 2], [1, 1, 1, 1], {"switches": 1}),
        ({"min_dwell": 1}, [1, 2, 1], [1, 2, 1], {}),
        ({"min_dwell": 1}, [1, 2], [3.25, 0.75], {"min_dwell": 0.25}),
        ({"max_dwell": [2, 4]}, [1, 2, 1], [2, 0, 2], {"max_dwell": 2}),
        ({"transitions": [("up", "down")]}, [1, 2], [2, 2], {"transitions": 1}),
        ({"initial_mode": 2}, [2, 1], [0, 4], {"initial_mode": 1}),
    ],
)
def test_rules(ramp, rules, modes, durations, expected):
    assert broken(check(ramp(**rules), modes, durations)) == pytest.approx(expected)


def test_a_simulation_that_blows_up_fails_the_audit(capfd):
    system = SwitchedSystem(1, 2, 0)
    system.rate["x"] = system.state("x", initial=1) ** 2
    assert broken(check(system, [1], [2])) == {"states": np.inf}
    assert capfd.readouterr() == ("", "")


def awkward_system():
    system = SwitchedSystem(3, (1, 6), 3)
    u = system.input("u", [0, 1.3, 2.9, 6], [1, -2, 0.5, 3])
    price = system.input("price", [0, 2.2], [1, 4], hold=True)
    x, y = system.state("x", initial=1, final=0), system.state("y", initial=0)
    system.rate["x"] = system.by_mode([-x + u, y * ca.sin(system.time), 0.3])
    system.rate["y"] = x - y * price
    system.running_cost["a"] = price * x**2
    system.terminal_cost["b"] = y * system.time + u
    system.duration_cost["c"] = system.by_mode([1, 2, 3]) * ca.exp(-system.duration)
    system.path["mix"] = (None, x * y + u + system.by_mode([0, 1, 2]), 50)
    return system


def test_the_grid_agrees_with_the_audit_and_its_derivatives_with_differences():
    lower_level = SwitchedProblem(awkward_system()).freeze().lower_level
    grid, plan = lower_level.grid(4, 2), Plan((1, 0, 2, 0), np.array([0.7, 1.1, 0.83, 1.9]))
    assert grid.values(plan.modes, plan.durations).cost == pytest.approx(
        lower_level.audit(plan).objective, abs=1e-5
    )
    slopes = grid.derivatives()
    for arc, step in enumerate(1e-6 * np.eye(4)):
        up, down = (grid.values(plan.modes, plan.durations + s) for s in (step, -step))
        for part in ("cost", "path", "terminal"):
            difference = (getattr(up, part) - getattr(down, part)) / 2e-6
            assert getattr(slopes, part)[..., arc] == pytest.approx(difference, abs=1e-5)


def test_the_fitness_is_the_audited_cost_and_joins_repeated_modes(ramp):
    system = ramp(switches=3, min_dwell=1.5)
    system.duration_cost["stays"] = system.duration**2
    system.running_cost["u"] = system.input("u", [0, 1, 4], [0, 2, 0]) * system.states["x"]
    snapshot = SwitchedProblem(system).freeze()
    fitness, genes = snapshot.fitness(), np.array([1, 1.2, 0.8, 0, 0.5, 0.5, 0.5, 0.5])
    cost, violation, _ = fitness.function(genes).full().ravel()
    assert cost == pytest.approx(check(system, [2, 1], [3, 1]).objective)
    assert violation == pytest.approx(0.5)
    x = Plan((1, 0), np.array([2.5, 1.5])).point(4)
    assert fitness.decode(fitness.encode(x)) == pytest.approx(x)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_is_the_same_problem_and_can_be_edited_alone(clone):
    problem = setpoint.load("hybrid-power")
    before, other = setpoint.check(problem, PAPER).objective, clone(problem)
    other.model.terminal_cost["extra"] = other.model.time + 0 * other.model.states["charge_kwh"]
    assert setpoint.check(other, PAPER).objective == pytest.approx(before + 24)
    assert setpoint.check(problem, PAPER).objective == before


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda s: s.rate.clear(), r"needs system.rate\['x'\]"),
        (lambda s: s.rate.update(X=1), "no such state"),
        (lambda s: s.rate.update(x=ca.SX.sym("stray")), "uses stray"),
        (lambda s: s.rate.update(x=[1, 2]), "by_mode"),
        (lambda s: s.duration_cost.update(wear=s.states["x"]), "uses x"),
        (lambda s: s.path.update(x=s.states["x"] <= 1), r"\(lower, expression, upper\)"),
        (lambda s: s.path.update(x=(2, s.states["x"], 1)), "in order"),
        (lambda s: s.initial.update(x=float("nan")), "must be a number"),
        (lambda s: s.input("u", [0, 3], [1, 1]), "must cover the horizon"),
        (lambda s: s.input("u", [0, 4], [1, np.inf]), "value 2 is inf"),
        (lambda s: s.control("w", [1, 2, 3]), "2 modes, but 3 values"),
        (lambda s: s.state("x", initial=0), "is taken"),
        (lambda s: setattr(s, "switches", 1.5), "whole number"),
        (lambda s: setattr(s, "horizon", (0, np.inf)), "finite"),
        (lambda s: setattr(s, "min_dwell", [1, 2, 3]), "or 2 of them"),
        (lambda s: setattr(s, "initial_mode", 0), "from 1 to 2"),
    ],
)
def test_a_faulty_system_is_named(ramp, edit, message):
    with pytest.raises(setpoint.InputError, match=message):
        system = ramp()
        edit(system)
        check(system, [1], [4])


@pytest.mark.parametrize(
    ("case", "keys", "message"),
    [
        ("fishing", {"load": 3}, "hybrid-power only"),
        ("fishing", {"transitions": [[1, 3]]}, "no mode 3"),
        ("hybrid-power", {"battery__initial_kwh": 14}, "initial_kwh 14 is outside"),
        ("hybrid-power", {"load": [1.0] * 5 + [float("nan")] * 19}, "load.*step 6"),
    ],
)
def test_a_faulty_case_is_named(case, keys, message):
    with pytest.raises(setpoint.InputError, match=message):
        setpoint.load(case, **keys)


def test_a_schedule_with_an_unknown_mode_is_refused(ramp):
    with pytest.raises(setpoint.InputError, match="row 2: mode 0"):
        check(ramp(), [1, 0], [2, 2])


@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_a_users_file_means_the_same_at_any_step(tmp_path: Path, minutes):
    (tmp_path / "site.csv").write_text("hour,load\n0,9\n1,9\n2,26\n3,17\n")
    (tmp_path / "case.toml").write_text(
        'model = "switched"\nsystem = "hybrid-power"\nswitches = 1\ninterpolation = "hold"\n'
        f'load = "site.csv"\nstep_minutes = {minutes}\n'
    )
    audit = check(tmp_path / "case.toml", [2], [4])  # 8 kW leaves 29 kWh to the battery
    assert broken(audit) == {"terminal[charge_kwh]": pytest.approx(1.4 * 29 / 0.9)}


def test_the_fingerprint_follows_every_edit(ramp):
    system = ramp()
    system.input("u", np.linspace(0, 4, 2000), np.ones(2000))
    prints = [SwitchedProblem(s).freeze().fingerprint() for s in (system, copy.deepcopy(system))]
    assert prints[0] == prints[1]
    for edit in (
        lambda: system.input("u", np.linspace(0, 4, 2000), 1 + 1e-9 * (np.arange(2000) == 999)),
        lambda: system.initial.update(x=1),
        lambda: system.path.update(x=(-9, system.states["x"], 9)),
        lambda: setattr(system, "min_dwell", 0.1),
    ):
        edit()
        prints.append(SwitchedProblem(system).freeze().fingerprint())
    assert len(set(prints)) == 5


def test_a_system_prints_as_mathematics(ramp):
    system = ramp(min_dwell=1)
    x = system.states["x"]
    system.rate["x"] = ca.if_else(x < 1, system.controls["speed"], 2 - (x + system.time) / 3)
    text = system._repr_markdown_()
    assert r"\mathrm{speed} & \text{if } \mathrm{x} < 1" in text
    assert r"2 - \frac{\mathrm{x} + t}{3} & \text{otherwise}" in text
    assert "| 2 | `up` | 1 | 1 to inf |" in text
