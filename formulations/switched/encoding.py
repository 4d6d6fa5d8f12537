"""A switched system as heuristics see it: a mode and a share of the time for each arc.

The whole time-scaled simulation is one CasADi expression, so the kernel can compile it. Its grid
is coarse, and no population lands on a terminal equality exactly. So equalities are widened to a
narrow band, and decoding moves the durations the least distance that satisfies the audit.
"""

from itertools import pairwise

import casadi as ca
import numpy as np

from setpoint.formulations.fitness import Fitness, Gene
from setpoint.formulations.switched.equations import Equations, Inputs
from setpoint.formulations.switched.lower_level import LowerLevel
from setpoint.formulations.switched.plan import Plan, Rules
from setpoint.formulations.switched.system import Bounded, Signal
from setpoint.formulations.switched.time_scaling import runge_kutta

STEPS = 40  # over all arcs, at level 0
MOST_KNOTS = 48  # inputs with more samples are averaged
SMALLEST_SHARE = 1e-3
BAND = 0.01  # of the spread that a terminal value has over random plans


def switched_fitness(lower_level: LowerLevel) -> Fitness:
    """Genes: the modes, the shares, and the final time if it is free."""
    equations, rules, arcs = lower_level.equations, lower_level.rules, lower_level.rules.arcs
    earliest, latest = rules.horizon
    genes = [Gene(-0.5, len(rules.names) - 0.5, "categorical", "modes")] * arcs
    genes += [Gene(SMALLEST_SHARE, 1.0, group="durations")] * arcs
    if earliest < latest:
        genes.append(Gene(earliest, latest, group="durations"))
    symbols = ca.SX.sym("genes", len(genes))
    modes = ca.fmin(ca.fmax(ca.floor(symbols[:arcs] + 0.5), 0), len(rules.names) - 1)
    shares = symbols[arcs : 2 * arcs]
    durations = shares / ca.sum1(shares) * (symbols[-1] if earliest < latest else latest)
    read = ca.Function("read", [symbols], [modes, durations])

    steps = max(4, -(-STEPS * 2 ** min(lower_level.level, 3) // arcs))
    cost, rows, terminal = _simulate(equations, latest, modes, durations, steps)
    dwell_cost, rule_rows = _stays(equations, rules, modes, durations)
    band = _bands(equations, ca.Function("terminal", [symbols], [terminal]), genes)
    final = equations.terminal
    rows += rule_rows + list(
        zip(final.lower - band, terminal.nonzeros(), final.upper + band, strict=True)
    )

    def decode(values: np.ndarray) -> np.ndarray:
        sequence, lengths = (part.full().ravel() for part in read(values))
        plan = Plan(tuple(sequence.astype(int)), lengths).merged()
        if rules.allows(plan.modes) and not lower_level.audit(plan).feasible:
            plan = lower_level.refine(plan, optimise=False)
        return plan.point(arcs)

    def encode(x: np.ndarray) -> np.ndarray:
        plan = Plan.at(x).merged()
        sequence, lengths = list(plan.modes[:arcs]), list(plan.durations[:arcs])
        while len(sequence) < arcs:  # a stay that is split in two is still one stay
            k = int(np.argmax(lengths))
            sequence.insert(k, sequence[k])
            lengths[k : k + 1] = [lengths[k] / 2] * 2
        parts = np.maximum(np.array(lengths) / (max(lengths) or 1), SMALLEST_SHARE)
        return np.r_[sequence, parts, np.clip(sum(lengths), earliest, latest)][: len(genes)]

    return Fitness(
        genes,
        symbols,
        cost + dwell_cost,
        ca.vertcat(ca.SX(0, 1), *(row[1] for row in rows)),
        np.array([row[0] for row in rows], dtype=float),
        np.array([row[2] for row in rows], dtype=float),
        decode,
        encode,
    )


def _simulate(
    equations: Equations, horizon: float, modes: ca.SX, durations: ca.SX, steps: int
) -> tuple[ca.SX, list[Bounded], ca.SX]:
    """The running and terminal cost, the path rows and the terminal values."""
    inputs = _input_function(equations.inputs, horizon)
    z, mode = ca.SX.sym("z", len(equations.initial) + 1), ca.SX.sym("mode")
    begin, end = ca.SX.sym("begin"), ca.SX.sym("end")

    def rate(z: ca.SX, time: ca.SX) -> ca.SX:
        point = z[:-1], inputs(time), time, mode
        return ca.vertcat(equations.rate(*point), ca.sum1(equations.running_cost(*point)))

    step = ca.Function("step", [z, begin, end, mode], [runge_kutta(rate, z, begin, end)])
    z, time, checked = ca.SX(np.append(equations.initial, 0)), ca.SX(0), []
    for mode, duration in zip(modes.nonzeros(), durations.nonzeros(), strict=True):
        for _ in range(steps):
            later = time + duration / steps
            z, time = step(z, time, later, mode), later
            checked.append(equations.path(z[:-1], inputs(time), time, mode))
    point = z[:-1], inputs(time), time, modes[-1]
    cost = z[-1] + ca.sum1(equations.terminal_cost(*point))
    cost, terminal, *checked = ca.cse([cost, equations.terminal(*point), *checked])
    path = equations.path
    rows = [
        row for at in checked for row in zip(path.lower, at.nonzeros(), path.upper, strict=True)
    ]
    return cost, rows, terminal


def _stays(
    equations: Equations, rules: Rules, modes: ca.SX, durations: ca.SX
) -> tuple[ca.SX, list[Bounded]]:
    """The duration cost and the rules' rows. Neighbouring arcs in one mode are one stay."""

    def pick(values: np.ndarray, mode: ca.SX) -> ca.SX:
        return sum(value * (mode == k) for k, value in enumerate(values.astype(float).tolist()))

    barred = ~rules.may_follow & ~np.eye(len(rules.names), dtype=bool)
    longest = np.minimum(rules.max_dwell, rules.horizon[1])
    sequence = modes.nonzeros()
    cost, stay, broken = ca.SX(0), ca.SX(0), pick(~rules.may_begin, sequence[0])
    for (mode, following), length in zip(
        pairwise([*sequence, ca.SX(-1)]), durations.nonzeros(), strict=True
    ):
        ends, stay = mode != following, stay + length
        cost += ca.if_else(ends, ca.sum1(equations.duration_cost(0, 0, stay, mode)), 0)
        broken += ends * ca.fmax(pick(rules.min_dwell, mode) - stay, 0)
        broken += ends * ca.fmax(stay - pick(longest, mode) - 1e-9, 0)
        broken += sum((mode == k) * pick(row, following) for k, row in enumerate(barred))
        stay = (1 - ends) * stay
    return cost, [(-np.inf, broken, 0.0)]


def _input_function(inputs: Inputs, horizon: float) -> ca.Function:
    if len(inputs.knots) > MOST_KNOTS:
        fine = (np.arange(MOST_KNOTS * 200) + 0.5) * horizon / (MOST_KNOTS * 200)
        means = inputs.at(fine).reshape(MOST_KNOTS, 200, -1).mean(axis=1)
        starts = np.linspace(0, horizon, MOST_KNOTS, endpoint=False)
        signals = {n: Signal(None, starts, means[:, k], True) for k, n in enumerate(inputs.names)}
        inputs = Inputs.of(signals, horizon)
    time = ca.SX.sym("time")
    intercepts, slopes = np.split(inputs.lines, 2, axis=1)
    value = ca.DM(intercepts[0]) + ca.DM(slopes[0]) * time
    for k, knot in enumerate(inputs.knots):
        bend = slopes[k + 1] - slopes[k]
        jump = np.round(intercepts[k + 1] - intercepts[k] + bend * knot, 10)
        value += ca.DM(bend) * ca.fmax(time - knot, 0) + ca.DM(jump) * (time >= knot)
    return ca.Function("inputs", [time], [value])


def _bands(equations: Equations, terminal: ca.Function, genes: list[Gene]) -> np.ndarray:
    equal = equations.terminal.lower == equations.terminal.upper
    if not equal.any():
        return np.zeros(len(equal))
    lower, upper = np.array([gene[:2] for gene in genes]).T
    samples = np.random.default_rng(0).uniform(lower, upper, (200, len(genes)))
    misses = np.abs(terminal.map(len(samples))(samples.T).full().T - equations.terminal.lower)
    # A low quantile, because many random plans may diverge.
    spread = np.sort(misses, axis=0)[len(samples) // 4]
    return BAND * np.where(equal & np.isfinite(spread), spread, 0)
