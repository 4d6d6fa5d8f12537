"""A plan, and the rules on which plans may run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from setpoint.data.errors import InputError, suggest
from setpoint.formulations.switched.system import Mode, SwitchedSystem

Modes = tuple[int, ...]  # a switching sequence; modes count from 0 inside the package
MOST_SWITCHES = 200


def without_repeats(modes: Iterable[int]) -> Modes:
    """The sequence with each run of one mode written once."""
    return tuple(int(mode) for mode, _ in groupby(modes))


@dataclass(frozen=True, eq=False)
class Plan:
    """The mode of each arc and how long it lasts."""

    modes: Modes
    durations: np.ndarray

    @classmethod
    def at(cls, x: np.ndarray) -> "Plan":
        """The plan that a solver's point stands for."""
        modes, durations = np.split(np.array(x, dtype=float), 2)
        return cls(tuple(modes.astype(int).tolist()), durations)

    def point(self, arcs: int = 0) -> np.ndarray:
        """The modes, then the durations, padded with empty arcs to a length of `arcs` each."""
        padding = (0, max(0, arcs - len(self.modes)))
        return np.concatenate(
            [np.pad(self.modes, padding, "edge"), np.pad(self.durations, padding)]
        )

    def merged(self, negligible: float = 0.0) -> "Plan":
        """The same control with empty arcs dropped and neighbours in one mode joined."""
        arcs = [arc for arc in zip(self.modes, self.durations, strict=True) if arc[1] > negligible]
        runs = [(mode, sum(d for _, d in run)) for mode, run in groupby(arcs, lambda arc: arc[0])]
        if not runs:
            return Plan(self.modes[:1], np.zeros(1))
        return Plan(tuple(int(mode) for mode, _ in runs), np.array([d for _, d in runs], float))

    def overwritten(self, mode: int, begin: float, end: float) -> "Plan":
        """The plan with `mode` in force from `begin` to `end`."""
        edges = np.concatenate([[0], np.cumsum(self.durations)])
        begin, end = max(begin, 0), min(end, edges[-1])
        before, after = np.diff(np.minimum(edges, begin)), np.diff(np.maximum(edges, end))
        durations = np.concatenate([before, [end - begin], after])
        return Plan((*self.modes, mode, *self.modes), durations).merged(1e-12 * edges[-1])


@dataclass(frozen=True, eq=False)
class Rules:
    """The limits on a plan that need no simulation. Arrays have one entry for each mode."""

    names: list[str]
    switches: int
    horizon: tuple[float, float]
    min_dwell: np.ndarray
    max_dwell: np.ndarray
    may_follow: np.ndarray  # [from, to]; false on the diagonal
    may_begin: np.ndarray

    @classmethod
    def of(cls, system: SwitchedSystem) -> "Rules":
        """Read and check a system's rules."""
        names, switches = system.mode_names, system.switches
        if isinstance(switches, bool) or switches not in range(MOST_SWITCHES + 1):
            raise InputError(
                f"switches must be a whole number from 0 to {MOST_SWITCHES}, not {switches!r}."
            )
        earliest, latest = _numbers(system.horizon, 2, "horizon")
        if not (earliest <= latest and 0 < latest < np.inf):
            raise InputError(
                "horizon must be a positive time, or a finite (earliest, latest), "
                f"not {system.horizon!r}."
            )
        shortest = _numbers(system.min_dwell, len(names), "min_dwell")
        longest = _numbers(system.max_dwell, len(names), "max_dwell")
        for k in np.flatnonzero(shortest > longest):
            raise InputError(
                f"Mode {names[k]}: min_dwell {shortest[k]:g} is above max_dwell {longest[k]:g}."
            )
        may_follow = np.full((len(names), len(names)), system.transitions is None)
        for pair in system.transitions or ():
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise InputError(f"transitions must hold (from, to) pairs, not {pair!r}.")
            may_follow[tuple(_index(mode, names, "transitions") for mode in pair)] = True
        np.fill_diagonal(may_follow, False)
        may_begin = np.full(len(names), system.initial_mode is None)
        if system.initial_mode is not None:
            may_begin[_index(system.initial_mode, names, "initial_mode")] = True
        return cls(
            names, int(switches), (earliest, latest), shortest, longest, may_follow, may_begin
        )

    @property
    def arcs(self) -> int:
        """The most arcs in a plan."""
        return self.switches + 1

    @property
    def arcs_may_vanish(self) -> bool:
        """Whether dropping an empty arc always leaves an allowed plan."""
        free_order = self.may_follow.sum() == len(self.names) * (len(self.names) - 1)
        return bool(free_order and self.may_begin.all() and min(self.max_dwell) >= self.horizon[1])

    def limits(self, modes: Modes) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest duration of each arc.

        Where an arc may be needed to keep a rule, it lasts a ten-thousandth of the horizon or more.
        """
        floor = 0.0 if self.arcs_may_vanish else 1e-4 * self.horizon[1]
        upper = np.minimum(self.max_dwell[list(modes)], self.horizon[1])
        return np.maximum(self.min_dwell[list(modes)], np.minimum(floor, upper)), upper

    def allows(self, modes: Modes) -> bool:
        """Whether a sequence without repeats keeps the rules and can fill the horizon."""
        if not 0 < len(modes) <= self.arcs or not self.may_begin[modes[0]]:
            return False
        lower, upper = self.limits(modes)
        rounding = 1e-12 * self.horizon[1]
        return bool(
            all(self.may_follow[pair] for pair in pairwise(modes))
            and np.all(lower <= upper)
            and lower.sum() <= self.horizon[1] + rounding
            and upper.sum() >= self.horizon[0] - rounding
        )

    def contradiction(self) -> str | None:
        """Why no plan can keep the dwell times, if that is plain."""
        shortest, longest = self.min_dwell[self.may_begin].min(), self.max_dwell.max()
        if shortest > self.horizon[1] + 1e-4:
            return (
                f"the first mode lasts {shortest:g} or more, but the horizon is {self.horizon[1]:g}"
            )
        if self.arcs * (longest + 1e-4) < self.horizon[0] - 1e-4:
            return (
                f"{self.arcs} arcs of at most {longest:g} last {self.arcs * longest:g}, "
                f"but the horizon is {self.horizon[0]:g}"
            )
        return None

    def count(self, arcs: int) -> int:
        """How many sequences of `arcs` arcs have an allowed first mode and transitions."""
        ending_in = self.may_begin.astype(int).astype(object)  # Python integers do not overflow
        for _ in range(arcs - 1):
            ending_in = ending_in.dot(self.may_follow.astype(int).astype(object))
        return int(ending_in.sum())

    def sequences(self, arcs: int) -> Iterator[Modes]:
        """The allowed sequences of `arcs` arcs."""
        paths: list[Modes] = [(int(mode),) for mode in np.flatnonzero(self.may_begin)]
        for _ in range(arcs - 1):
            paths = [(*p, int(k)) for p in paths for k in np.flatnonzero(self.may_follow[p[-1]])]
        return filter(self.allows, paths)

    def draw(self, random: np.random.Generator) -> Modes:
        """A random sequence with an allowed first mode and transitions, as long as they permit."""
        modes: list[int] = []
        options = self.may_begin
        while len(modes) < self.arcs and options.any():
            modes.append(int(random.choice(np.flatnonzero(options))))
            options = self.may_follow[modes[-1]]
        return tuple(modes)

    def fit(self, modes: Modes, durations: np.ndarray) -> np.ndarray:
        """Nearby durations that keep the dwell times and the horizon, for an allowed sequence."""
        lower, upper = self.limits(modes)
        durations = np.clip(durations, lower, upper)
        missing = np.clip(durations.sum(), *self.horizon) - durations.sum()
        room = upper - durations if missing > 0 else durations - lower
        if room.sum() > 0:
            durations = durations + missing * room / room.sum()
        return np.clip(durations, lower, upper)


def _numbers(value: Any, count: int, name: str) -> np.ndarray:
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * count
    valid = all(isinstance(v, Real) and not isinstance(v, bool) and float(v) >= 0 for v in values)
    if len(values) != count or not valid:
        raise InputError(f"{name} must be one number from 0, or {count} of them, not {value!r}.")
    return np.array(values, dtype=float)


def _index(mode: Mode, names: list[str], place: str) -> int:
    if isinstance(mode, str) and mode in names:
        return names.index(mode)
    if isinstance(mode, Integral) and not isinstance(mode, bool) and 1 <= int(mode) <= len(names):
        return int(mode) - 1
    raise InputError(
        f"{place}: there is no mode {mode!r}. Give a number from 1 to {len(names)} or a name. "
        + suggest(str(mode), names)
    )
