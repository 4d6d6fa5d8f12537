"""A conflict in the user's words: the `doc`, unit and time of each constraint and variable."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from setpoint.formulations.components import documentation
from setpoint.formulations.program import Program
from setpoint.solvers.explain.conflict import COUNTS, Conflict

MOST_LINES = 14
MOST_NAMES = 4


def describe(program: Program, conflict: Conflict) -> str:
    words = _Words(program)
    lines = list(words.limits(conflict))
    if len(lines) > MOST_LINES:
        lines[MOST_LINES - 1 :] = [f"and {len(lines) - MOST_LINES + 1} more"]
    text = [f"No schedule exists: {words.headline(conflict)}."]
    text += ["It conflicts with:"] * bool(lines) + [f"- {line}." for line in lines]
    if misses := [
        f"{words.amount(amount, program.constraints[j])} {words.when([program.constraints[j]])}"
        for j, amount in conflict.elsewhere.items()
    ]:
        text.append(f"The closest schedule also misses it by {_listed(misses, 6)}.")
    return "\n".join(text)


class _Words:
    def __init__(self, program: Program) -> None:
        self.program = program

    def headline(self, conflict: Conflict) -> str:
        part, limit = self.program.constraints[conflict.lead], conflict.limit
        miss, side = conflict.slack.proven, conflict.side
        when = self.when([part]) or self.when(self._variables(conflict.lead))
        title, name = self.title(part), self.program.violation(part, 0.0).name
        subject = f'"{title}" ({name})' if title else name
        subject = f"{when}, {subject}" if when.startswith("at") else subject
        if not miss:
            return f"{subject} cannot be met"
        size = ("" if conflict.slack.exact else "at least ") + self.amount(miss, part)
        verb = {"lower": "falls short", "upper": "is exceeded"}.get(side) if limit else None
        text = f"{subject} {verb or 'is missed'} by {size}"
        if not limit or side == "between":  # a limit of zero is just two sides compared
            return text
        reach = limit - miss if side == "lower" else limit + miss
        reach = 0.0 if abs(reach) < 1e-6 * abs(limit) else reach
        if reach < 0 < limit:  # the limit is then only a part of what is needed
            return text
        needed, possible = self.amount(limit, part), self.amount(reach, part, near=limit)
        if side == "upper":
            return f"{text}: at most {needed} is allowed, but at least {possible} is unavoidable"
        if (start := self._initial_level(conflict.lead)) is not None and start < limit:
            gain, most = self.amount(limit - start, part), self.amount(reach - start, part)
            return (
                f"{text}: to get from {self.amount(start, part)} to {needed}, "
                f"{gain} is needed, but at most {most} is possible"
            )
        return f"{text}: {needed} is needed, but at most {possible} is possible"

    def limits(self, conflict: Conflict) -> Iterator[str]:
        program = self.program
        for rows, amount in conflict.rows:
            parts = [program.constraints[j] for j in rows]
            line = self._line(self.title(parts[0], alone=len(parts) == 1), parts)
            each = " each" if len(parts) > 1 else ""
            if amount:
                line += f", unless eased by {self.amount(amount, parts[0])}{each}"
            yield line
        for side, relation in (("upper", "at most"), ("lower", "at least")):
            columns = [
                i for bounds in conflict.bounds if bounds.side == side for i in bounds.columns
            ]
            values = getattr(program, side)
            yield from self._values([(program.vars[i], values[i]) for i in columns], relation)
        rows = np.concatenate([[conflict.lead], *(family.rows for family in conflict.rows)])
        held = {id(var): var for j in rows for var in self._variables(j) if var.fixed}
        yield from self._values([(var, var.value) for var in held.values()], "fixed at")
        yield from self._values([(flag, 0.0) for flag in self._flags(conflict, rows)], "set to")
        whole = [program.vars[i].parent_component().name for i in conflict.whole_numbers]
        if whole:
            yield f"Only whole numbers are allowed for {_listed(list(dict.fromkeys(whole)))}"

    def _flags(self, conflict: Conflict, rows: Iterable[int]) -> list[Any]:
        """The conflict's 0/1 parameters that are 0, as a unit's availability is in an outage."""
        program = self.program
        limits = [program.vars[i].upper for bounds in conflict.bounds for i in bounds.columns]
        expressions = limits + [program.constraints[j].expr for j in rows]
        small = (e for e in expressions if e is not None and _is_small(e, 200))
        found = {id(p): p for e in small for p in identify_mutable_parameters(e)}
        return [p for p in found.values() if not p.value and documentation(p)[1] == "0/1"]

    def _values(self, pairs: Iterable[tuple[Any, float]], relation: str) -> Iterator[str]:
        families = defaultdict(list)
        for var, value in pairs:
            families[id(var.parent_component())].append((var, value))
        for family in families.values():
            parts, values = zip(*family, strict=True)
            low, high = _number(min(values)), self.amount(max(values), parts[0])
            span = high if low == _number(max(values)) else f"{low} to {high}"
            yield f"{self._line(self.title(parts[0]), parts)}: {relation} {span}"

    def _line(self, title: str, parts: Sequence[Any]) -> str:
        """As in: Output of a unit (power[G1], power[G2], at 11:00)."""
        names = list(dict.fromkeys(map(self._name, parts)))
        place = ", ".join(filter(None, [_listed(names), self.when(parts)]))
        return f"{title} ({place})" if title else place

    def _name(self, part: Any) -> str:
        about = self.program.violation(part, 0.0)  # a transformed row has its source's name
        if not about.when:
            return about.name
        return re.sub(r"\[\d+\]$", "", re.sub(r",\d+\]$", "]", about.name))

    def title(self, part: Any, alone: bool = True) -> str:
        """A component's description, or failing that a constraint's formula if it is short."""
        if text := re.sub(r"\s*\(eq\.[^)]*\)", "", documentation(part)[0]).strip().rstrip("."):
            return text
        if alone and part.ctype is pyo.Constraint and _is_small(part.expr):
            return " ".join(str(part.expr).split())
        return ""

    def amount(self, value: float, part: Any, near: float | None = None) -> str:
        """A number in a component's unit. An undocumented sum of like variables takes theirs."""
        unit = documentation(part)[1]
        if not unit and part.ctype is pyo.Constraint:
            columns, weights = self._terms(self.program.constraints.index(part))
            units = {documentation(self.program.vars[i])[1] for i in columns}
            alike = len(units) == len(set(self.program.steps[columns])) == 1
            unit = units.pop() if alike and (abs(weights) == 1).all() else ""
        return f"{_number(value, near)} {'' if unit in COUNTS else unit}".strip()

    def when(self, parts: Sequence[Any]) -> str:
        """As in: at 18:00, or from 06:00 to 09:00."""
        problem = self.program.problem
        steps = {step for step in map(problem.step_of, parts) if step is not None}
        if len(steps) < 2:
            return "".join(f"at {problem.step_label(step)}" for step in steps)
        first, last = problem.step_label(min(steps)), problem.step_label(max(steps))
        return f"at {first} and {last}" if len(steps) == 2 else f"from {first} to {last}"

    def _terms(self, j: int) -> tuple[Any, Any]:
        matrix = self.program.linear.matrix
        entries = slice(*matrix.indptr[j : j + 2])
        return matrix.indices[entries], matrix.data[entries]

    def _variables(self, j: int) -> list[Any]:
        return list(identify_variables(self.program.bodies[j], include_fixed=True))

    def _initial_level(self, j: int) -> float | None:
        """For a limit on one variable `v`, the value of its neighbour `initial_v`, if any."""
        columns, weights = self._terms(j)
        if len(columns) != 1 or weights[0] != 1:
            return None
        var = self.program.vars[columns[0]].parent_component()
        initial = var.parent_block().component(f"initial_{var.local_name}")
        return None if initial is None or initial.is_indexed() else pyo.value(initial)


def _is_small(expression: Any, most: int = 24) -> bool:
    """Counted with a limit, since a tree with shared branches can be vast when written out."""
    pending = [expression]
    for _ in range(most):
        pending += getattr(pending.pop(), "args", ())
        if not pending:
            return True
    return False


def _number(value: float, near: float | None = None) -> str:
    """Five digits, or more where those would not tell it from `near`."""
    digits = 5
    while near is not None and digits < 12 and f"{value:.{digits}g}" == f"{near:.{digits}g}":
        digits += 1
    return f"{float(f'{value:.{digits}g}') + 0.0:,.12g}"


def _listed(names: Sequence[str], most: int = MOST_NAMES) -> str:
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return ", ".join(names)
