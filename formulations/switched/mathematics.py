"""A switched system as mathematics, in Markdown with LaTeX, made from its CasADi expressions."""

from collections.abc import Iterator, Mapping

import casadi as ca
import numpy as np

from setpoint.formulations.display.tex import (
    ATOM,
    PRODUCT,
    SUM,
    Tex,
    as_code,
    number,
    product,
    word,
)
from setpoint.formulations.switched.equations import Equations
from setpoint.formulations.switched.plan import Rules
from setpoint.formulations.switched.system import Bounded, Expression, SwitchedSystem

MOST_NODES = 250
TOO_LONG = Tex(r"\cdots")
OPERATIONS = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
RELATIONS = {"lt": "<", "le": r"\le", "eq": "=", "ne": r"\ne", "and": r"\land", "or": r"\lor"}


def to_markdown(system: SwitchedSystem) -> str:
    """The modes, dynamics, costs and constraints of a system."""
    rules = Rules.of(system)
    Equations.of(system, rules.horizon[1])  # refuses what cannot be printed
    tex = _Printer(system)
    dynamics = [
        rf"$$\frac{{d}}{{dt}} {word(name)} = {tex(system.rate[name]).text}, \qquad "
        rf"{word(name)}(0) = {number(system.initial[name]).text}$$"
        for name in system.states
    ]
    costs = [
        f"{as_code(name)}\n\n$${form.replace('#', tex(cost).within(binds))}$$"
        for form, binds, table in (
            (r"\int_0^T # \, dt", PRODUCT, system.running_cost),
            (r"\sum_{\text{arcs of duration } d} #", PRODUCT, system.duration_cost),
            (r"# \quad \text{at } t = T", SUM, system.terminal_cost),
        )
        for name, cost in table.items()
    ]
    constraints = [
        *_constraints(system.path, tex, r"0 \le t \le T"),
        *_constraints(system.terminal, tex, "t = T"),
    ]
    parts = ["**Modes**", *_modes(system, rules), "**Dynamics**", *dynamics]
    if system.inputs:
        parts.append(f"Given functions of time: {', '.join(map(as_code, system.inputs))}.")
    parts += ["**Cost: the sum of**", *costs] if costs else []
    parts += ["**Constraints**", *constraints] if constraints else []
    return "\n\n".join(parts) + "\n"


def _modes(system: SwitchedSystem, rules: Rules) -> list[str]:
    numbers = np.arange(1, len(rules.names) + 1)
    columns = {"Mode": list(map(str, numbers)), "Name": list(map(as_code, rules.names))}
    for name, control in system.controls.items():
        value = ca.Function("control", [system.mode], [control])
        columns[as_code(name)] = [f"{float(value(number)):g}" for number in numbers.tolist()]
    if rules.min_dwell.any() or np.isfinite(rules.max_dwell).any():
        stays = zip(rules.min_dwell, rules.max_dwell, strict=True)
        columns["Stay"] = [f"{shortest:g} to {longest:g}" for shortest, longest in stays]
    if system.transitions is not None:
        columns["Next"] = [", ".join(map(str, numbers[row])) for row in rules.may_follow]
    rows = [list(columns), ["---"] * len(columns), *zip(*columns.values(), strict=True)]
    earliest, latest = rules.horizon
    end = f"T = {latest:g}" if earliest == latest else rf"{earliest:g} \le T \le {latest:g}"
    said = f"At most {rules.switches} switches, with ${end}$."
    if system.initial_mode is not None:
        said += f" The first mode is {numbers[rules.may_begin][0]}."
    return ["\n".join(f"| {' | '.join(row)} |" for row in rows), said]


def _constraints(rows: Mapping[str, Bounded], tex: "_Printer", when: str) -> Iterator[str]:
    for name, (lower, body, upper) in rows.items():
        if lower is not None and lower == upper:
            formula = f"{tex(body).text} = {tex(upper).text}"
        else:
            formula = r" \le ".join(tex(e).text for e in (lower, body, upper) if e is not None)
        yield f"{as_code(name)}\n\n" + rf"$${formula}, \qquad {when}$$"


class _Printer:
    def __init__(self, system: SwitchedSystem) -> None:
        inputs = {name: signal.symbol for name, signal in system.inputs.items()}
        named = {**system.states, **inputs, **system.controls, "mode": system.mode}
        self._known = {e.element_hash(): Tex(word(name)) for name, e in named.items()}
        self._known[system.time.element_hash()] = Tex("t")
        self._known[system.duration.element_hash()] = Tex("d")

    def __call__(self, expression: Expression) -> Tex:
        node = ca.densify(ca.SX(expression))
        if node.is_constant():
            return number(float(node))
        if node.element_hash() not in self._known:
            written = self._write(node) if ca.n_nodes(node) <= MOST_NODES else TOO_LONG
            self._known[node.element_hash()] = written if len(written.text) < 3000 else TOO_LONG
        return self._known[node.element_hash()]

    def _write(self, node: ca.SX) -> Tex:
        if branches := _branches(node):
            return self._cases(branches)
        name, args = OPERATIONS[node.op()], [self(node.dep(k)) for k in range(node.n_dep())]
        first, last = args[0], args[-1]
        match name:
            case "add":
                return Tex(f"{first.text} + {last.text}".replace("+ -", "- "), SUM)
            case "sub":
                return Tex(f"{first.text} - {last.within(PRODUCT)}", SUM)
            case "neg":
                return Tex("-" + first.within(PRODUCT), SUM)
            case "mul":
                return product(first, last)
            case "twice":
                return product(Tex("2"), first)
            case "div" | "inv":
                top = first.text if name == "div" else "1"
                return Tex(rf"\frac{{{top}}}{{{last.text}}}", PRODUCT)
            case "sq" | "pow" | "constpow":
                power = "2" if name == "sq" else last.text
                return Tex(f"{{{first.within(ATOM)}}}^{{{power}}}", PRODUCT)
            case "sqrt":
                return Tex(rf"\sqrt{{{first.text}}}")
            case _ if name in RELATIONS:
                return Tex(f"{first.text} {RELATIONS[name]} {last.text}", SUM)
        name = {"fabs": "abs", "fmin": "min", "fmax": "max"}.get(name, name)
        return Tex(word(name) + rf"\left({', '.join(arg.text for arg in args)}\right)")

    def _cases(self, branches: list[tuple[ca.SX | None, ca.SX]]) -> Tex:
        rows = [
            rf"{self(value).text} & \text{{otherwise}}"
            if condition is None
            else rf"{self(value).text} & \text{{if }} {self(condition).text}"
            for condition, value in branches
        ]
        return Tex(r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}")


def _branches(node: ca.SX) -> list[tuple[ca.SX | None, ca.SX]]:
    """The conditions and values of an `if_else` or a `by_mode`; empty for any other node."""
    terms = [node]
    while terms[0].is_op(ca.OP_ADD):
        terms[:1] = terms[0].dep(0), terms[0].dep(1)
    if not all(term.is_op(ca.OP_IF_ELSE_ZERO) for term in terms):
        return []
    pairs = [(term.dep(0), term.dep(1)) for term in terms]
    for (test, value), (negated, other) in (pairs, pairs[::-1]) if len(pairs) == 2 else ():
        if negated.is_op(ca.OP_NOT) and ca.is_equal(negated.dep(0), test):
            return [(test, value), *(_branches(other) or [(None, other)])]
    if len(pairs) == 1 or _exclusive([test for test, _ in pairs]):
        return [*pairs, (None, ca.SX(0))]
    return []


def _exclusive(tests: list[ca.SX]) -> bool:
    """Whether these compare one symbol with different numbers."""
    equalities = all(test.is_op(ca.OP_EQ) and ca.n_nodes(test) == 3 for test in tests)
    different = len({str(test) for test in tests}) == len(tests)
    return equalities and different and len(ca.symvar(ca.vertcat(*tests))) == 1
