"""In a simple rule, the values of the variables that the rule does not know."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

from setpoint.formulations.edits import Edits
from setpoint.formulations.fitness import Kind
from setpoint.formulations.fitness.decoder import Decoder
from setpoint.formulations.fitness.decoder.rows import Rows
from setpoint.formulations.program import Program
from setpoint.formulations.walk import Point


class Habits:
    """Each `unknown` variable is as near its habit, by default zero, as its rows allow.

    The `program` is asked for only if a variable needs it. Without one, only bounds are heeded.
    """

    def __init__(
        self,
        edits: Edits,
        unknown: Iterable[Any],
        habits: Iterable[tuple[Any, float]],
        program: Callable[[], Program] | None,
    ) -> None:
        self.edits, self._program = edits, program
        self.known: dict[int, float] = {}
        self.has_decided = False
        self._constants = Point({})
        self.unknown = {id(var): var for var in unknown if not var.fixed}
        self._habits = {id(var): value for var, value in habits}

    def get(self, key: int, default: Any) -> Any:
        """A variable's value by its id, as `Point` asks for it."""
        if key not in self.known and key in self.unknown:
            if self._program is None:
                self.known[key] = self._by_bounds(self.unknown[key])
            else:
                decoder = self._decoder
                if (i := decoder.rows.program.position[key]) not in decoder.values:
                    decoder.decide_with(i, self._positions)
                self.known[key] = decoder.values[i]
        return self.known.get(key, default)

    def finish(self, variables: Iterable[Any]) -> Point:
        """The rule's whole schedule, with a value for each of the model's `variables`."""
        rest = [var for var in variables if id(var) not in self.known and not var.fixed]
        if rest and self._program is not None:
            decoder = self._decoder
            position = decoder.rows.program.position
            decoder.values.update((position[k], v) for k, v in self.known.items() if k in position)
            decoder.decide(i for i in position.values() if i not in decoder.values)
            self.known.update((key, decoder.values[i]) for key, i in position.items())
        else:
            self.known.update((id(var), self._by_bounds(var)) for var in rest)
        return Point(self.known)

    def _by_bounds(self, var: Any) -> float:
        low, high = self._constants.bounds(var)
        return self._wish(low, high, "continuous", var)

    def _wish(self, low: float, high: float, kind: Kind, part: Any) -> float:
        self.has_decided = True
        wish = float(min(max(self._habits.get(id(part), 0.0), low), high))
        return wish if math.isfinite(wish) else max(low, 0.0)

    @cached_property
    def _decoder(self) -> Decoder:
        assert self._program is not None
        return Decoder(Rows(self._program()), {}, self._wish)

    @cached_property
    def _positions(self) -> set[int]:
        position = self._decoder.rows.program.position
        return {position[key] for key in self.unknown if key in position}
