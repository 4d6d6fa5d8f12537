"""Leakage at the floor, and targets for the end, on values worked by hand."""

import pytest

import setpoint

GENERATOR = {"fuel_price": 1, "fuel_curve": [{"p_min": 2, "p_max": 4, "b": 0.25, "c": 1}]}
BOTH = pytest.mark.parametrize(("solver", "options"), [("auto", {}), ("de", {"iterations": 60})])


def site(load, generator=GENERATOR, **battery):
    keys = {"load": load, "generator": generator, "battery": {"capacity_kwh": 10} | battery}
    return setpoint.load({"model": "microgrid", **keys})


@BOTH
@pytest.mark.parametrize(("initial", "top", "load"), [(0.2, 1, 0), (1, 0.9, 7)])
def test_leakage_at_the_floor_does_not_start_the_generator(solver, options, initial, top, load):
    band = {"soc_initial": initial, "soc_min": 0.2, "soc_max": top}
    problem = site([load, 0, 0], **band, self_discharge_per_hour=0.1)
    result = setpoint.solve(problem, solver, **options)
    assert result.objective == pytest.approx(0) == result.report["baseline_cost"]
    assert setpoint.check(problem, result.schedule).feasible


@BOTH
def test_best_effort_and_a_final_value(solver, options):
    problem = site([1, 1], soc_initial=0, soc_final=1, shortfall_cost=3, final_value=0.5)
    result = setpoint.solve(problem, solver, **options)
    assert result.terms == pytest.approx(
        {"fuel": 4, "maintenance": 0, "starts": 0, "final_value": -3, "shortfall": 12}, abs=1e-3
    )
    assert result.report["shortfall"] == "battery misses its target by 4 kWh at 02:00"
    assert setpoint.check(problem, result.schedule).objective == pytest.approx(result.objective)


def test_a_minimum_time_without_a_minimum_output_gets_a_warning():
    generator = GENERATOR | {
        "fuel_curve": [{"p_min": 0, "p_max": 4, "b": 1}],
        "min_up_minutes": 120,
    }
    with pytest.warns(setpoint.InputWarning, match="min_up_minutes.*p_min"):
        site([1], generator, soc_initial=0)
