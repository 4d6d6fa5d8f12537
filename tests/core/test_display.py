"""Problems and results in Jupyter, and the mathematics in the manual."""

import pyomo.environ as pyo
import pytest
from matplotlib.mathtext import MathTextParser

import setpoint
from setpoint.formulations.display.chart import Chart, Panel
from setpoint.formulations.display.mathematics import to_markdown


def test_a_constraint_is_written_with_letters_for_its_indices():
    problem = setpoint.load("ded10")
    problem.model.cap = pyo.Constraint(expr=-2 * problem.model.power["G1", 3] <= 5, doc="<b>$")
    text = problem._repr_markdown_()
    assert r"\mathrm{power}_{i,t} - \mathrm{power}_{i,t-1} \le \mathrm{ramp\ up}_{i}" in text
    assert r"\mathrm{power}_{\mathrm{G1},t} + \cdots + \mathrm{power}_{\mathrm{G10},t}" in text
    assert r"$$-2 \cdot \mathrm{power}_{\mathrm{G1},\mathrm{3}} \le 5$$" in text
    assert r"\<b\>\$" in text


def test_brackets_keep_the_meaning():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - m.y) ** 2 * (1 - m.x) - (m.x + m.y), sense=pyo.maximize)
    formula = to_markdown(m).split("$$")[1]
    MathTextParser("path").parse(f"${formula}$")
    for noise in (r"\mathrm", r"\left", r"\right", "{", "}", r"\cdot ", "\\ "):
        formula = formula.replace(noise, "")
    assert formula == r"\max(x - y)^2 (1 - x) - (x + y)"


def formulas(model):
    return [text.replace(r"\mathrm", "") for text in to_markdown(model).split("$$")[1::2]]


def test_members_that_differ_are_not_written_as_one_formula():
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, 3)
    m.x = pyo.Var(m.steps, bounds=lambda m, t: (0, t))
    m.kinds = pyo.Constraint(
        ["a", "b"], m.steps, rule=lambda m, k, t: m.x[t] <= {"a": 1, "b": 2}[k]
    )
    m.rising = pyo.Constraint(m.steps, rule=lambda m, t: m.x[t] <= 5 * t)
    m.many = pyo.Constraint(list("abcdefg"), rule=lambda m, k: m.x[0] <= ord(k))
    assert formulas(m) == [
        r"{x}_{t} \le 1",
        r"{x}_{t} \le 2",
        r"{x}_{t} \le 10 \qquad (t=2)",
        r"{x}_{{0}} \le 100",
    ]
    assert "`many` (one of 7)" in to_markdown(m) and "| 4 | varies |" in to_markdown(m)


def test_edits_show_in_the_mathematics():
    problem = setpoint.load("eld3")
    problem.model.p_max["G1"] = 777
    problem.model.power["G2", 0].fix(100)
    problem.model.balance[0].deactivate()
    text = problem._repr_markdown_()
    assert "| `p_max` | 3 | 200 to 777 |" in text and "3 (1 fixed)" in text
    assert "`balance" not in text


def test_a_long_formula_breaks_only_outside_brackets():
    m = pyo.ConcreteModel()
    for letter in "abcd":
        m.add_component(letter * 30, pyo.Var())
    a, b, c, d = m.component_objects(pyo.Var)
    m.cost = pyo.Objective(expr=a**2 + pyo.sqrt(b + c + d) + abs(d))
    lines = formulas(m)[0].split(r"\\")
    assert len(lines) == 3 and all(line.count("{") == line.count("}") for line in lines)


def test_a_name_keeps_its_colour_in_every_panel():
    panels = [
        Panel("one", stack={"load": [1], "chp": [2]}),
        Panel("two", stack={"chp": [1], "tank": [2]}),
    ]
    one, two = ([p.get_facecolor() for p in a.patches] for a in Chart("", "", panels).draw().axes)
    assert one[1] == two[0] and len({*one, *two}) == 3


def test_ticks_stay_on_round_hours_when_the_clocks_change():
    labels = [f"{hour:02}:00" for hour in range(24) if hour != 2]
    (axes,) = Chart("", "", [Panel("", lines={"y": range(23)})], tick_labels=labels).draw().axes
    ticks = [(tick.get_position()[0], tick.get_text()) for tick in axes.get_xticklabels()]
    assert ticks[:3] == [(0, "00:00"), (3, "04:00"), (5, "06:00")]


def test_result_shows_users_text_as_text():
    units = [{"name": "<i>$_$", "p_min": 0, "p_max": 9, "cost_lin": 1}]
    result = setpoint.solve(setpoint.load("eld3", units=units, demand=5))
    assert "&lt;i&gt;" in result._repr_html_() and "<i>" not in result._repr_html_()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(setpoint.InputError, match="no schedule"):
        setpoint.solve("eld3", time_limit=0).plot()


def test_a_plots_title_gives_the_solver_the_objective_and_the_gap():
    units = [{"name": "A", "p_min": 0, "p_max": 9, "cost_lin": 3}]
    problem = setpoint.load("eld3", units=units, demand=5)
    titles = [
        setpoint.solve(problem, s).plot().axes[0].get_title("left") for s in ("highs", "ipopt")
    ]
    assert titles == [
        "eld3\nhighs: objective 15, gap 0%",
        "eld3\nipopt: objective 15, no proven gap",
    ]
