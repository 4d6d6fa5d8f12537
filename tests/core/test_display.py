"""Problems and results in Jupyter, and the mathematics in the manual."""

import pyomo.environ as pyo
import pytest
from matplotlib.mathtext import MathTextParser

import setpoint
from setpoint.formulations.mathematics import to_markdown


def test_a_constraint_is_written_with_letters_for_its_indices():
    problem = setpoint.load("ded5")
    problem.model.cap = pyo.Constraint(expr=-2 * problem.model.power["G1", 3] <= 5, doc="<b>$")
    text = problem._repr_markdown_()
    assert r"\mathrm{power}_{i,t} - \mathrm{power}_{i,t-1} \le \mathrm{ramp\ up}_{i}" in text
    assert r"\mathrm{power}_{\mathrm{G1},t} + \cdots + \mathrm{power}_{\mathrm{G5},t}" in text
    assert r"$$-2 \cdot \mathrm{power}_{\mathrm{G1},\mathrm{3}} \le 5$$" in text
    assert r"\<b\>\$" in text


def test_brackets_keep_the_meaning():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - m.y) ** 2 * (1 - m.x) - (m.x + m.y), sense=pyo.maximize)
    formula = to_markdown(m).split("$$")[1]
    MathTextParser("path").parse(f"${formula}$")
    for noise in (r"\mathrm", r"\left", r"\right", "{", "}", r"\cdot ", r"\;"):
        formula = formula.replace(noise, "")
    assert formula == r"\max(x - y)^2 (1 - x) - (x + y)"


def test_result_shows_users_text_as_text():
    units = [{"name": "<i>$_$", "p_min": 0, "p_max": 9, "cost_lin": 1}]
    result = setpoint.solve(setpoint.load("eld3", units=units, demand=5))
    assert "&lt;i&gt;" in result._repr_html_() and "<i>" not in result._repr_html_()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(setpoint.InputError, match="no schedule"):
        setpoint.solve("eld3", time_limit=0).plot()
