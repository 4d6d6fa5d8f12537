"""The preset `paper` of `de` and `de-sqp`: a penalty for the balance, and BFGS."""

import pytest

import setpoint

OPTIONS = {"iterations": 300, "compile": False}


def test_only_the_papers_search_ends_out_of_balance():
    paper, default = (
        setpoint.solve("eld3", "de", **OPTIONS, **o) for o in ({"preset": "paper"}, {})
    )
    # A squared penalty balances a marginal cost of about 18 where 2 * 100 * shortfall equals it.
    assert paper.details["repaired_by"] == pytest.approx(18 / 200, rel=0.3)
    assert default.options["preset"] == "repaired" and "repaired_by" not in default.details


def test_bfgs_polishes_to_the_same_point_as_the_exact_hessian():
    bfgs, exact = (
        setpoint.solve("eld3", "de-sqp", preset="paper", **OPTIONS, **o)
        for o in ({}, {"hessian": "exact"})
    )
    assert bfgs.options["hessian"] == "bfgs" and "repaired_by" not in bfgs.details
    assert bfgs.variables == pytest.approx(exact.variables, abs=1e-3)
