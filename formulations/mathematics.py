"""A Pyomo model as mathematics, in Markdown with LaTeX, made from the model itself.

An indexed component is shown by one typical member, with letters for its indices, a long sum by
its first and last terms, and a long coefficient by its value.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as nodes

SUM, PRODUCT, ATOM = range(3)
LETTERS = "ijklmnpq"
LONGEST_RUN = 3
LONGEST_SUM = 14
LONGEST_COEFFICIENT = 250


class Tex(NamedTuple):
    """Text, and how tightly it binds."""

    text: str
    binds: int = ATOM

    def within(self, binds: int) -> str:
        return self.text if self.binds >= binds else rf"\left({self.text}\right)"


def to_markdown(model: Any) -> str:
    """The objective, constraints, definitions and variables of a model."""
    sections = {
        "Objective": pyo.Objective,
        "Constraints": pyo.Constraint,
        "Definitions": pyo.Expression,
    }
    lines = []
    for title, kind in sections.items():
        entries = [_entry(model, members) for members in _families(model, kind)]
        lines += [f"**{title}**", *entries] if entries else []
    rows = [_variable_row(model, members) for members in _families(model, pyo.Var)]
    header = "| Variable | Count | Range | Meaning |\n|---|--:|---|---|"
    return "\n\n".join([*lines, "**Variables**", "\n".join([header, *rows])]) + "\n"


def _families(model: Any, kind: Any) -> Iterator[list[Any]]:
    """The active members of each component, with those of an indexed block taken together."""
    families: dict[str, list[Any]] = {}
    for data in model.component_data_objects(kind, active=True):
        component = data.parent_component()
        few = kind is not pyo.Var and len(component) <= 4 and not _is_timed(model, data)
        apart = few and (
            component.local_name == "terms" or isinstance(component, pyo.ConstraintList)
        )
        families.setdefault(data.name if apart else _path(data)[0], []).append(data)
    return iter(families.values())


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
    return bool(indices) and steps is not None and type(indices[-1]) is int and indices[-1] in steps


def _entry(model: Any, members: Sequence[Any]) -> str:
    data = members[len(members) // 2]
    printer = _Printer(model, data, general=len(members) > 1)
    if data.ctype is pyo.Objective:
        formula = (r"\min" if data.is_minimizing() else r"\max") + r"\;" + printer(data.expr).text
    elif data.ctype is pyo.Expression:
        formula = f"{printer.symbol(data)} = {printer(data.expr).text}"
    else:
        formula = printer(data.expr).text
    count = f" ({len(members):,} of them)" if len(members) > 1 else ""
    name = _path(data)[0] if len(members) > 1 else data.name
    return f"`{name.replace('`', '')}`{count}: {_meaning(data)}".rstrip(": ") + f"\n\n$${formula}$$"


def _variable_row(model: Any, members: Sequence[Any]) -> str:
    var = members[len(members) // 2]
    printer = _Printer(model, var, general=len(members) > 1)
    low = r"-\infty" if var.lower is None else printer(var.lower).text
    high = r"\infty" if var.upper is None else printer(var.upper).text
    extent = "0 or 1" if var.is_binary() else f"${low}$ to ${high}$" + ", whole" * var.is_integer()
    return f"| ${printer.symbol(var)}$ | {len(members):,} | {extent} | {_meaning(var)} |"


def _meaning(data: Any) -> str:
    text = " ".join((data.parent_component().doc or "").split())
    return re.sub(r"([\\`*_|$<>&!]|\](?=\())", r"\\\1", text)


def _word(text: Any) -> str:
    return r"\mathrm{" + re.sub(r"[^A-Za-z0-9.]+", r"\\ ", str(text)) + "}"


class _Printer:
    """Writes expressions as seen from one member, whose own indices become letters."""

    def __init__(self, model: Any, member: Any, *, general: bool) -> None:
        self._model = model
        block = _path(member)[0].rpartition(".")[0]  # a block's own parts need no prefix
        self._block = f"{block}." if block and member.ctype is not pyo.Var else ""
        indices = _path(member)[1] if general else []
        self._step = indices.pop() if general and _is_timed(model, member) else None
        self._letters = dict(zip(indices, LETTERS, strict=False))

    def symbol(self, data: Any) -> str:
        name, indices = _path(data)
        name = name.removeprefix(self._block)
        written = [self._letters.get(index) or _word(index) for index in indices]
        if self._step is not None and _is_timed(self._model, data):
            written[-1] = f"t{indices[-1] - self._step:+}".removesuffix("+0")
        return _word(name) + (f"_{{{','.join(written)}}}" if written else "")

    def __call__(self, node: Any) -> Tex:
        written = self._write(node)
        if len(written.text) > LONGEST_COEFFICIENT and not node.is_potentially_variable():
            return _number(pyo.value(node))
        return written

    def _write(self, node: Any) -> Tex:
        if not hasattr(node, "is_expression_type"):
            return _number(node)
        if node.is_component_type():
            return Tex(self.symbol(node))
        if not node.is_expression_type():
            return _number(pyo.value(node))
        if isinstance(node, nodes.SumExpression):
            return self._sum(node.args)
        args = [self(arg) for arg in node.args]
        match node:
            case nodes.NegationExpression():
                return Tex("-" + args[0].within(PRODUCT), SUM)
            case nodes.ProductExpression():
                return _product(*args)
            case nodes.DivisionExpression():
                return Tex(rf"\frac{{{args[0].text}}}{{{args[1].text}}}", PRODUCT)
            case nodes.PowExpression():
                return Tex(f"{{{args[0].within(ATOM)}}}^{{{args[1].text}}}", PRODUCT)
            case nodes.AbsExpression():
                return Tex(rf"\left\lvert {args[0].text} \right\rvert")
            case nodes.UnaryFunctionExpression() if node.getname() == "sqrt":
                return Tex(rf"\sqrt{{{args[0].text}}}")
            case nodes.EqualityExpression():
                return Tex(f"{args[0].text} = {args[1].text}", SUM)
            case nodes.InequalityExpression() | nodes.RangedExpression():
                return Tex(r" \le ".join(arg.text for arg in args), SUM)
        return Tex(_word(node.getname()) + rf"\left({', '.join(a.text for a in args)}\right)")

    def _sum(self, terms: Sequence[Any]) -> Tex:
        runs: list[list[Any]] = []
        shapes: list[Any] = []
        for term in terms:
            if shapes and shapes[-1] == _shape(term):
                runs[-1].append(term)
            else:
                runs.append([term])
                shapes.append(_shape(term))
        shown = [
            t for run in runs for t in (run if len(run) <= LONGEST_RUN else [run[0], ..., run[-1]])
        ]
        if len(shown) > LONGEST_SUM:
            shown = [*shown[: LONGEST_SUM // 2], ..., shown[-1]]
        texts = [r"\cdots" if term is ... else self(term).text for term in shown]
        texts = [text for text in texts if text != "0"] or ["0"]
        text = " + ".join(texts).replace("+ -", "- ").replace(r"\cdots + \cdots", r"\cdots")
        return Tex(text, SUM)


def _shape(node: Any) -> Any:
    """Equal for terms that differ only in their indices and numbers."""
    if not hasattr(node, "is_expression_type"):
        return None
    if node.is_component_type():
        return _path(node)[0]
    return (node.getname(), *map(_shape, node.args[:3])) if node.is_expression_type() else None


def _number(value: float) -> Tex:
    text = r"\infty" if math.isinf(value) else f"{abs(value):.6g}"
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text)
    return Tex(f"-{text}", SUM) if value < 0 else Tex(text, PRODUCT if "cdot" in text else ATOM)


def _product(left: Tex, right: Tex) -> Tex:
    if left.text == "1":
        return right
    if left.text == "-1":
        return Tex("-" + right.within(PRODUCT), SUM)
    # A leading minus needs no brackets, unless a sum follows it.
    negated = left.text.startswith("-") and " + " not in left.text and " - " not in left.text
    first = left.text if negated else left.within(PRODUCT)
    return Tex(rf"{first} \cdot {right.within(PRODUCT)}", SUM if negated else PRODUCT)
