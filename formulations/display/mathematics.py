"""A Pyomo model as mathematics, in Markdown with LaTeX, made from the model itself.

Members of an indexed component that read alike are shown once, with letters for their indices. A
long sum is shown by its first and last terms, and a long coefficient by its present value.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.gdp import Disjunction
from pyomo.network import Arc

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

NOT_ALGEBRA = (pyo.SOSConstraint, pyo.LogicalConstraint, Disjunction, Arc)
LETTERS = "ijklmnpq"
FEW = 5
"""So many members, or names in a sum, are shown one by one."""
SAMPLE = 100
LONGEST_RUN = 3
LONGEST_SUM = 14
LONGEST_COEFFICIENT = 100
LONGEST_LINE = 100


def to_markdown(model: Any) -> str:
    """The objective, constraints, definitions, variables and parameters of a model."""
    sections = {
        "Objective": pyo.Objective,
        "Constraints": pyo.Constraint,
        "Definitions": pyo.Expression,
    }
    lines = []
    for title, kind in sections.items():
        entries = [_entry(model, members) for members in _families(model, kind)]
        lines += [f"**{title}**", *entries] if entries else []
    if others := [c.name for c in model.component_objects(NOT_ALGEBRA, active=True)]:
        lines.append("**Also in force**, but not shown: " + ", ".join(f"`{n}`" for n in others))
    tables = {
        "Variable": ("Range", [_variable_row(model, v) for v in _families(model, pyo.Var)]),
        "Parameter": ("Value", [_parameter_row(p) for p in _families(model, pyo.Param)]),
    }
    for title, (column, rows) in tables.items():
        header = f"| {title} | Count | {column} | Meaning |\n|---|--:|---|---|"
        lines += [f"**{title}s**", "\n".join([header, *rows])] if rows else []
    return "\n\n".join(lines) + "\n"


def _families(model: Any, kind: Any) -> Iterator[list[Any]]:
    """The active members of each component, with those of an indexed block taken together."""
    families: dict[str, list[Any]] = {}
    for component in model.component_objects(kind, active=True):
        if kind is not pyo.Param or component.mutable:  # others are numbers in the formulas
            for data in component.values():
                if getattr(data, "active", True):
                    families.setdefault(_path(data)[0], []).append(data)
    return iter(families.values())


def _sample(items: Sequence[Any], count: int) -> Sequence[Any]:
    """Evenly spread items, which avoid the ends of a long sequence."""
    if len(items) <= count:
        return items
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]


def _path(data: Any) -> tuple[str, list[Any]]:
    """A member's dotted name without indices, and the indices of its blocks and itself."""
    names: list[str] = []
    indices: list[Any] = []
    while data is not None and data.parent_block() is not None:
        index = data.index()
        names.append(data.parent_component().local_name)
        indices[:0] = index if isinstance(index, tuple) else [] if index is None else [index]
        data = data.parent_block()
    return ".".join(reversed(names)), indices


def _is_timed(model: Any, data: Any) -> bool:
    indices, steps = _path(data)[1], model.component("steps")
    if not indices or steps is None:
        return False
    component = data.parent_component()
    if isinstance(component, pyo.ConstraintList | pyo.VarList):
        return False
    if component.ctype is pyo.Param and len(component) < len(steps):  # such as a task's profile
        return False
    return type(indices[-1]) is int and indices[-1] in steps


def _entry(model: Any, members: Sequence[Any]) -> str:
    """One formula if it fits all members; else one for each of a few, or an example."""
    by_indices: dict[tuple[Any, ...], list[Any]] = {}
    for data in members:
        indices = _path(data)[1]
        others = indices[:-1] if _is_timed(model, data) else indices
        by_indices.setdefault(tuple(others), []).append(data)
    series = _sample(list(by_indices.values()), SAMPLE)
    formulas = [*{_typical(model, steps, letters=len(members) > 1) for steps in series}]
    count = f" ({len(members):,} of them)" if len(members) > 1 else ""
    if len(formulas) > 1:
        formulas = [_typical(model, steps, letters=False) for steps in series]
    if len(formulas) > FEW:
        formulas, count = [formulas[len(formulas) // 2]], f" (one of {len(members):,})"
    name = as_code(_path(members[0])[0] if len(members) > 1 else members[0].name)
    caption = f"{name}{count}: {_meaning(members[0])}".rstrip(": ")
    return "\n\n".join([caption, *(f"$${_broken(formula)}$$" for formula in formulas)])


def _typical(model: Any, steps: Sequence[Any], *, letters: bool) -> str:
    """The formula of members that differ only in their step. Names the step if that matters."""
    formulas = {
        _formula(data, _Printer(model, data, letters=letters, any_step=len(steps) > 1)): data
        for data in _sample(steps[1:] or steps, FEW)  # the first step has no step before it
    }
    fullest = max(formulas, key=len)
    at = rf" \qquad (t={_path(formulas[fullest])[1][-1]})" if len(formulas) > 1 else ""
    return fullest + at


def _formula(data: Any, printer: "_Printer") -> str:
    text = printer(data.expr).text
    if data.ctype is pyo.Objective:
        return (r"\min\ " if data.is_minimizing() else r"\max\ ") + text
    return f"{printer.symbol(data)} = {text}" if data.ctype is pyo.Expression else text


def _width(text: str) -> int:
    """Roughly how many letters wide a formula is."""
    return len(re.sub(r"\\(mathrm|frac|left|right)|[{}_^]", "", re.sub(r"\\(cdot| )", ".", text)))


def _broken(text: str) -> str:
    """A long formula on several lines, broken before signs that stand outside all brackets."""
    parts, depth = [""], 0
    for token in re.split(r"(\\left|\\right|[{}]| [-+=] | \\le )", text):
        depth += (token in ("{", r"\left")) - (token in ("}", r"\right"))
        if depth == 0 and token in (" + ", " - ", " = ", r" \le "):
            parts.append("")
        parts[-1] += token
    lines = parts[:1]
    for part in parts[1:]:
        if _width(lines[-1] + part) > LONGEST_LINE:
            lines.append("{}")
        lines[-1] += part
    return (
        text if len(lines) == 1 else r"\begin{gathered}" + r" \\ ".join(lines) + r"\end{gathered}"
    )


def _variable_row(model: Any, members: Sequence[Any]) -> str:
    def printer(var: Any) -> _Printer:
        return _Printer(model, var, letters=len(members) > 1, any_step=len(members) > 1)

    def extent(var: Any) -> str:
        if var.is_binary():
            return "0 or 1"
        low = printer(var)(-math.inf if var.lower is None else var.lower).text
        high = printer(var)(math.inf if var.upper is None else var.upper).text
        return f"${low}$ to ${high}$" + ", whole" * var.is_integer()

    extents = {extent(var) for var in _sample(members, SAMPLE)}
    fixed = sum(var.fixed for var in members)
    cells = [
        f"${printer(members[-1]).symbol(members[-1])}$",
        f"{len(members):,}" + (f" ({fixed:,} fixed)" if fixed else ""),
        extents.pop() if len(extents) == 1 else "varies",
        _meaning(members[0]),
    ]
    return f"| {' | '.join(cells)} |"


def _parameter_row(members: Sequence[Any]) -> str:
    values = [data(exception=False) for data in members]
    numbers = [value for value in values if isinstance(value, Real)]
    ends = dict.fromkeys(f"{end(numbers):g}" for end in (min, max) if numbers)
    cells = [as_code(_path(members[0])[0]), f"{len(members):,}", " to ".join(ends)]
    return f"| {' | '.join(cells)} | {_meaning(members[0])} |"


def _meaning(data: Any) -> str:
    text = " ".join((data.parent_component().doc or "").split())
    return re.sub(r"([\\`*_|$<>&!]|\](?=\())", r"\\\1", text)


class _Printer:
    """Writes expressions as seen from one member, whose own indices may become letters."""

    def __init__(self, model: Any, member: Any, *, letters: bool, any_step: bool) -> None:
        self._model = model
        block = _path(member)[0].rpartition(".")[0]  # a block's own parts need no prefix
        self._block = f"{block}." if block and member.ctype is not pyo.Var else ""
        indices = _path(member)[1]
        step = indices.pop() if _is_timed(model, member) else None
        self._step = step if any_step else None
        self._letters = dict(zip(indices, LETTERS if letters else "", strict=False))

    def symbol(self, data: Any) -> str:
        name, indices = _path(data)
        name = name.removeprefix(self._block)
        written = [self._letters.get(index) or word(index) for index in indices]
        if _is_timed(self._model, data):
            step, now = indices[-1], self._step
            written[-1] = word(step) if now is None else f"t{step - now:+}".removesuffix("+0")
        return word(name) + (f"_{{{','.join(written)}}}" if written else "")

    def __call__(self, node: Any) -> Tex:
        written = self._write(node)
        if _width(written.text) > LONGEST_COEFFICIENT and not node.is_potentially_variable():
            return number(pyo.value(node))
        return written

    def _write(self, node: Any) -> Tex:
        if not hasattr(node, "is_expression_type"):
            return number(node)
        if node.is_component_type():
            return Tex(self.symbol(node))
        if not node.is_expression_type():
            return number(pyo.value(node))
        # A coefficient is written out whole, or not at all.
        write = self if node.is_potentially_variable() else self._write
        if isinstance(node, nodes.SumExpression):
            return self._sum(node.args, write)
        args = [write(arg) for arg in node.args]
        match node:
            case nodes.NegationExpression():
                return product(Tex("-1"), args[0])
            case nodes.ProductExpression():
                return product(*args)
            case nodes.DivisionExpression():
                return Tex(rf"\frac{{{args[0].text}}}{{{args[1].text}}}", PRODUCT)
            case nodes.PowExpression():
                return Tex(f"{args[0].within(ATOM)}^{{{args[1].text}}}", PRODUCT)
            case nodes.AbsExpression():
                return Tex(rf"\left\lvert {args[0].text} \right\rvert")
            case nodes.UnaryFunctionExpression() if node.getname() == "sqrt":
                return Tex(rf"\sqrt{{{args[0].text}}}")
            case nodes.EqualityExpression():
                return Tex(f"{args[0].text} = {args[1].text}", SUM)
            case nodes.InequalityExpression() | nodes.RangedExpression():
                return Tex(r" \le ".join(arg.text for arg in args), SUM)
        return Tex(word(node.getname()) + rf"\left({', '.join(a.text for a in args)}\right)")

    def _sum(self, terms: Sequence[Any], write: Callable[[Any], Tex]) -> Tex:
        runs: list[list[Any]] = []
        shapes: list[Any] = []
        for term in terms:
            if shapes and shapes[-1] == _shape(term):
                runs[-1].append(term)
            else:
                runs.append([term])
                shapes.append(_shape(term))
        shown: list[Any] = []
        for run in runs:
            names = isinstance(_shape(run[0]), str)
            shown += run if len(run) <= (FEW if names else LONGEST_RUN) else [run[0], ..., run[-1]]
        if len(shown) > LONGEST_SUM:
            shown = [*shown[: LONGEST_SUM // 2], ..., shown[-1]]
        texts = [r"\cdots" if term is ... else write(term).text for term in shown]
        texts = [text for text in texts if text != "0"] or ["0"]
        text = " + ".join(texts).replace("+ -", "- ").replace(r"\cdots + \cdots", r"\cdots")
        return Tex(text, ATOM if text == "0" else SUM)


def _shape(node: Any) -> Any:
    """Equal for terms that differ only in their indices and numbers."""
    if not hasattr(node, "is_expression_type"):
        return None
    if node.is_component_type():
        return _path(node)[0]
    return (node.getname(), *map(_shape, node.args[:3])) if node.is_expression_type() else None
