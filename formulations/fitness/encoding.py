"""Building an encoding: a CasADi function from a short vector of genes to a model's variables."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from pyomo.core.expr.visitor import identify_variables

from setpoint.formulations import clock
from setpoint.formulations.auditor import RELATIVE_TOLERANCE
from setpoint.formulations.edits import Edits
from setpoint.formulations.fitness import DERIVED, Fitness, Gene, Kind, clip
from setpoint.formulations.fitness.arithmetic import greater, lesser
from setpoint.formulations.fitness.decoder import Decoder
from setpoint.formulations.fitness.decoder.rows import Rows
from setpoint.formulations.fitness.decoder.windows import Windows
from setpoint.formulations.fitness.doubts import doubts
from setpoint.formulations.fitness.kernel import Kernel
from setpoint.formulations.program import Program
from setpoint.formulations.translate import Translator, add, column, multiply

PROBES = 24


class DoesNotFit(RuntimeError):
    """An edit has changed the model beyond what its encoding can follow."""


class Encoding:
    """Collects a model's genes and the values they give its variables.

    It holds no cost and no constraint: `finish` takes those from the program. Setting a variable
    that the user has fixed has no effect, so read it back with `value`.

    What it does not set is left to the `Decoder`: the `unknown` variables when they are first read,
    and any others at the end.
    """

    def __init__(
        self,
        program: Program,
        *,
        repair: bool = True,
        edits: Edits | None = None,
        unknown: Iterable[Any] = (),
    ) -> None:
        self.edits = Edits(program.model, None) if edits is None else edits
        self.repair = repair
        """False when the user asks for a plain penalty in place of the model's repairs."""
        self._program = program
        self._genes: list[Gene] = []
        self._symbols: list[ca.SX] = []
        self._starts: list[Any] = []
        self._values: dict[int, Any] = {}
        self._row_of = {id(constraint): j for j, constraint in enumerate(program.constraints)}
        self._holds_row = np.zeros(len(program.constraints), dtype=bool)
        self._holds_bounds = np.zeros(len(program.vars), dtype=bool)
        self._overlap = ca.SX(0)  # below zero by as much as the windows are empty
        self._translate = Translator(self._lookup)
        self._by_column = program.linear.matrix.tocsc()
        self._unknown = {program.position[id(var)] for var in unknown if not var.fixed}
        self._decoder = Decoder(Rows(program), self._values, self._wish, repair=repair)

    def gene(
        self,
        low: float,
        high: float,
        *,
        kind: Kind = "continuous",
        start: Any = None,
        group: str = "",
    ) -> ca.SX:
        """A new gene from `low` to `high`, a whole number unless it is continuous.

        `start` is a Pyomo expression, or a function of a `Point`, that gives the gene of a known
        schedule. `group` labels genes that a solver may treat together.
        """
        if low >= high:
            return ca.SX(low)
        symbol = ca.SX.sym(f"g{len(self._genes)}")
        margin = 0.0 if kind == "continuous" else 0.5
        self._genes.append(Gene(low - margin, high + margin, kind, group))
        self._symbols.append(symbol)
        self._starts.append(start)
        return clip(ca.floor(symbol + 0.5), float(low), float(high)) if margin else symbol

    def set(self, var: Any, value: Any) -> None:
        """Give a variable its value in terms of the genes."""
        clock.look()
        if var.fixed:
            return
        i = self._program.position[id(var)]
        if i in self._values:
            raise DoesNotFit(f"it sets {var.name} after that was set or read")
        self._values[i] = value if isinstance(value, ca.SX) else float(value)

    def value(self, expression: Any) -> Any:
        """A Pyomo expression in terms of the genes; a float for parameters and fixed variables."""
        return self._translate(expression).value

    def trial(self, expression: Any, values: Iterable[tuple[Any, Any]]) -> Any:
        """Like `value`, as if some variables had the given values. Those are not set."""
        trying = {id(var): value for var, value in values}
        translate = Translator(lambda v: trying[id(v)] if id(v) in trying else self._lookup(v))
        return translate(expression).value

    def bounds(self, var: Any) -> tuple[float, float]:
        """A variable's bounds as they stand, both equal to its value if it is fixed."""
        if var.fixed:
            return float(var.value), float(var.value)
        i = self._program.position[id(var)]
        return float(self._program.lower[i]), float(self._program.upper[i])

    def range(self, var: Any) -> tuple[float, float]:
        """A finite range for a variable's gene: its bounds, or else its `search_box`."""
        low, high = self.bounds(var)
        if math.isinf(high - low):
            return self._decoder.rows.box[self._program.position[id(var)]]
        return low, high

    def is_linear(self, constraint: Any) -> bool:
        return bool(self._program.row_is_linear[self._row_of[id(constraint)]])

    def window(self, var: Any, *, keep: bool = True) -> tuple[Any, Any]:
        """The range left by a variable's bounds and by each linear constraint that it completes.

        A constraint counts once all its other variables are set, so the window follows ramps as
        well as any limit a user adds. With `keep`, the caller promises a value inside it, and the
        kernel checks only that the window is not empty.
        """
        if var.fixed:
            return self.bounds(var)
        i, linear = self._program.position[id(var)], self._program.linear
        lows, highs = [float(linear.lower[i])], [float(linear.upper[i])]
        if i in self._switched and i not in self._values:
            ahead = self._outlook[i]
            lows, highs = [*lows, ahead[0]], [*highs, ahead[1]]
        for j, weight in _entries(self._by_column, i):
            others = [(k, a) for k, a in _entries(linear.matrix, j) if k != i]
            if all(k in self._values for k, _ in others):
                parts = (multiply(-a / weight, self._values[k]) for k, a in others)
                shift = functools.reduce(add, parts, 0.0)
                low, high = sorted((linear.row_lower[j] / weight, linear.row_upper[j] / weight))
                lows += [add(shift, float(low))] if low > -math.inf else []
                highs += [add(shift, float(high))] if high < math.inf else []
                self._holds_row[j] |= keep
        low, high = _extreme(lows, greater), _extreme(highs, lesser)
        if keep:
            self._holds_bounds[i] = True
            self._overlap = add(self._overlap, lesser(high - low, 0.0))
        return low, high

    @functools.cached_property
    def _switched(self) -> dict[int, list[int]]:
        """For a continuous variable of the model's own, the unknown integers that limit it."""
        rows, found = self._decoder.rows, defaultdict(list)
        for k in sorted(k for k in self._unknown if rows.integer[k]):
            for j in rows.of(k):
                others = [
                    i for i in rows.members(j) if not (i in self._unknown and rows.integer[i])
                ]
                if len(others) == 1 and others[0] not in self._unknown and not rows.is_equality(j):
                    found[others[0]].append(k)
        return {i: switches for i, switches in found.items() if not rows.integer[i]}

    @functools.cached_property
    def _outlook(self) -> Windows:
        """Those integers lead. Each window then keeps later ones within reach, as across ramps."""
        rows = self._decoder.rows
        waiting = sorted(i for i in self._switched if i not in self._values)
        for k in (k for i in waiting for k in self._switched[i]):
            self._lookup(self._program.vars[k])
        known = {*waiting, *self._values}
        short = {j for i in waiting for j in rows.of(i) if len(rows.terms(j)) <= 4}
        windows = Windows(
            rows, dict(self._values), {j for j in short if known >= {*rows.members(j)}}
        )
        for i in reversed(waiting):
            windows.narrow(i)
        return windows

    def satisfies(self, *components: Any) -> None:
        """Name constraints, and variables' bounds, that hold for all genes, for the kernel to skip.

        The claim is tried on sample genes and dropped wherever an edit has made it false.
        """
        for component in filter(lambda c: c is not None, components):
            for data in component.values() if component.is_indexed() else [component]:
                if id(data) in self._row_of:
                    self._holds_row[self._row_of[id(data)]] = True
                elif id(data) in self._program.position:
                    self._holds_bounds[self._program.position[id(data)]] = True

    def _wish(self, low: float, high: float, kind: Kind, start: Any) -> ca.SX:
        return self.gene(low, high, kind=kind, start=start, group=DERIVED)

    def _lookup(self, var: Any) -> Any:
        """A variable's value. One that the encoding knows, but has not set, is a plain gene."""
        i = self._program.position[id(var)]
        if i not in self._values:
            if i in self._unknown:
                self._decoder.decide_with(i, self._unknown)
            else:
                self._values[i], self._holds_bounds[i] = self._decoder.wish(i), True
        return self._values[i]

    def finish(self) -> Fitness:
        """The fitness. Raises `DoesNotFit` if an edit has made the encoding miss the model."""
        p = self._program
        # Few samples cannot vouch for claims that were made without the unknown variables in mind.
        is_trusted = not self._decoder.met
        rest = [i for i in range(len(p.vars)) if i not in self._values]
        self._decoder.decide(rest)
        self._holds_bounds[rest] = True
        self._holds_row[list(self._decoder.met)] &= not is_trusted
        x = column([self._values[i] for i in range(len(p.vars))])
        if not self._genes:
            self.gene(0.0, 1.0)  # nothing is left to choose, but a population needs a column
        self._sort_genes()
        genes = column(self._symbols)
        cost, rows = p.function(x)
        checks = ca.vertcat(rows, x, self._overlap)
        low = np.concatenate([p.row_lower, p.lower, [0.0]])
        high = np.concatenate([p.row_upper, p.upper, [np.inf]])

        seen = self._probe(ca.Function("checks", [genes], [checks]))
        values = np.abs(np.nan_to_num(seen[rows.numel() : -1], posinf=0.0, neginf=0.0))
        rounding = self._rounding(values.max(axis=1, initial=0.0))
        low, high = low - rounding, high + rounding
        points = seen[rows.numel() : -1]
        if len(split := np.flatnonzero(p.integer & (abs(points - points.round()) > 1e-6).any(1))):
            raise DoesNotFit(f"it gives fractions to {p.vars[split[0]].name}")
        slack = p.tolerance / 10
        misses = ~((seen >= low[:, None] - slack) & (seen <= high[:, None] + slack))
        broken = misses.any(axis=1)
        is_lost = self._holds_row & (p.row_lower == p.row_upper)
        is_lost &= misses[: rows.numel()].mean(axis=1) > 0.5
        if self.edits and is_lost.any():
            raise DoesNotFit(f"it cannot meet {p.constraints[is_lost.argmax()].name}")
        claimed = np.concatenate([self._holds_row, self._holds_bounds, [False]]) & is_trusted
        constant = np.array([check.is_constant() for check in checks.nonzeros()], dtype=bool)
        kept = np.flatnonzero(broken | ~(claimed | constant))

        low, high = low[kept], high[kept]
        checks = checks[kept.tolist(), 0]
        if not p.hidden.is_constant():
            checks = ca.vertcat(checks, ca.substitute(p.hidden, p.x, x))
            low, high = np.append(low, -1e300), np.append(high, 1e300)

        decode = Kernel(ca.Function("decode", [genes], [x]), compiled=False)
        return Fitness(
            genes=self._genes,
            symbols=genes,
            cost=cost,
            rows=checks,
            row_lower=low,
            row_upper=high,
            decode=lambda values: decode(np.reshape(values, (1, -1)))[0],
            encode=self._genes_at,
            whole=x[np.flatnonzero(p.integer).tolist(), 0],
            is_derived=bool(self._decoder.met),
            remark=doubts(self.edits, [p.point(values) for values in points.T]),
        )

    def _sort_genes(self) -> None:
        """The model's own genes come first, then the others in the order of their variables."""
        position = self._program.position

        def place(k: int) -> int:
            if self._genes[k].group != DERIVED:
                return -1
            return min(position[id(var)] for var in identify_variables(self._starts[k]))

        order = sorted(range(len(self._genes)), key=place)
        for listed in (self._genes, self._symbols, self._starts):
            listed[:] = [listed[k] for k in order]

    def _rounding(self, sizes: NDArray) -> NDArray:
        """For each check, half of what the audit allows for rounding, if its terms are huge."""
        p = self._program
        terms = np.zeros(len(p.constraints) + len(sizes) + 1)
        if RELATIVE_TOLERANCE * sizes.max(initial=0.0) > p.tolerance / 10:
            typical = np.minimum(sizes, p.scaling.sizes).clip(p.lower, p.upper)
            rows = np.nan_to_num(abs(p.jacobian_at(typical)) @ np.abs(typical), posinf=0.0)
            terms = np.concatenate([rows, np.abs(typical), [rows.max(initial=0.0)]])
        allowed = RELATIVE_TOLERANCE * terms
        return np.where(allowed > p.tolerance / 10, allowed / 2, 0.0)

    def _probe(self, function: ca.Function) -> NDArray:
        """The function's values, a column per sample, on random genes and corners of the box."""
        share = np.random.default_rng(0).random((PROBES, len(self._genes)))
        share[0], share[1], share[2:8] = 0, 1, share[2:8].round()
        low, high = np.array([gene[:2] for gene in self._genes]).T
        return function.map(PROBES)((low + share * (high - low)).T).full()

    def _genes_at(self, x: NDArray) -> NDArray:
        places, others = self._start_places
        genes = np.asarray(x, dtype=float)[places] if len(x) else np.zeros(len(places))
        point = self._program.point(x) if others else None
        for k in others:
            if (start := self._starts[k]) is None or point is None:
                genes[k] = math.nan
            else:
                genes[k] = point(start) if hasattr(start, "is_expression_type") else start(point)
        return genes

    @functools.cached_property
    def _start_places(self) -> tuple[NDArray, list[int]]:
        """For each gene the variable that it is, and the genes that are something else."""
        places = [self._program.position.get(id(start), -1) for start in self._starts]
        return np.array(places, dtype=int), [k for k, i in enumerate(places) if i < 0]


def _entries(matrix: Any, line: int) -> Iterable[tuple[int, float]]:
    """The positions and values in a row of a CSR matrix, or a column of a CSC matrix."""
    span = slice(matrix.indptr[line], matrix.indptr[line + 1])
    return zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)


def _extreme(values: list[Any], choose: Any) -> Any:
    """The least or greatest value. The numbers are settled first, to save instructions."""
    number = functools.reduce(choose, (value for value in values if isinstance(value, float)))
    symbols = [value for value in values if not isinstance(value, float)]
    return functools.reduce(choose, symbols, number)
