"""The part that each variable plays in its rows, and the order in which to decide them."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

from setpoint.formulations.fitness.decoder.rows import Rows

DOWN, UP = -1, 1


class Plan:
    """How to decide some `variables`.

    `free[j]` holds those of them in row `j`. A row is `closed` if all its others are decided.
    A `plain` plan has no followers and no sequences.
    """

    def __init__(
        self, rows: Rows, variables: list[int], closed: Collection[int], *, plain: bool = False
    ) -> None:
        self.rows, self.variables, self.closed = rows, variables, closed
        self.free: dict[int, list[int]] = defaultdict(list)
        for i in variables:
            for j in rows.of(i):
                self.free[j].append(i)
        self.equalities = sorted(j for j in closed if rows.is_equality(j))

        self.choices: dict[int, int] = {}
        """For a binary of which exactly one of a set is 1, the row that says so."""
        self.sequences: list[list[int]] = []
        """Binaries, alone or as a choice, that only say which of two values comes first."""
        self.followers: dict[int, int] = {}
        """Variables that are best moved as far `DOWN` or `UP` as the others let them."""
        self.partner: dict[int, int] = {}
        """Followers that are the positive and the negative part of one quantity."""
        if not plain:
            self._find_choices()
            self.sequences = [group for group in self._groups() if self._is_sequence(group)]
        self.sequencing = {i for group in self.sequences for i in group}
        self.sequenced = sorted({k for i in self.sequencing for k in self._beside(i)})
        """The values that they put in order."""
        self._amounts = {i for i in variables if not rows.integer[i]}.union(self.sequenced)
        if not plain:
            self._find_pairs()
            self._find_followers()
        self._amounts -= self.followers.keys()
        self.amounts = self._in_order()
        """What is neither a follower nor a switch, in the order of deciding."""
        self.switches = self._attach_switches()
        """The other integers, under the amount that they limit, or under None."""

    def group_of(self, i: int) -> list[int]:
        return self.free[self.choices[i]] if i in self.choices else [i]

    def _find_choices(self) -> None:
        rows = self.rows
        for j in self.equalities:
            group, terms = self.free[j], rows.terms(j)
            ones = all(rows.is_binary(i) and terms.get(i) == rows.low[j] for i in group)
            alone = all(rows.lower[i] == rows.upper[i] == 0 for i in terms.keys() - set(group))
            fresh = not any(i in self.choices for i in group)
            if ones and alone and fresh and len(group) > 1 and j not in rows.curved:
                self.choices.update(dict.fromkeys(group, j))

    def _groups(self) -> Iterator[list[int]]:
        for i in filter(self.rows.is_binary, self.variables):
            if (group := self.group_of(i))[0] == i:
                yield group

    def _beside(self, i: int) -> Iterator[int]:
        """The variables, other than binaries, that share a row with one."""
        others = (k for j in self.rows.of(i) for k in self.free[j])
        return (k for k in others if not self.rows.is_binary(k))

    def _is_sequence(self, group: list[int]) -> bool:
        """Whether each alternative limits only differences of two values, and has no cost."""
        rows, signs = self.rows, set()
        for i in group:
            for j in set(rows.of(i)) - {self.choices.get(i)}:
                if j not in self.closed or j in rows.curved or rows.is_equality(j) or rows.cost[i]:
                    return False
                ends = [k for k in self.free[j] if not rows.is_binary(k)]
                if len(ends) != 2 or rows.terms(j)[ends[0]] != -rows.terms(j)[ends[1]]:
                    return False
                signs.add((*ends, rows.resists(j, ends[0], UP)))
        return any((a, b, not sign) in signs for a, b, sign in signs)

    def _find_pairs(self) -> None:
        """Two parts of an equality that are best both lowered, as are a purchase and a sale."""
        rows = self.rows
        for j in self.equalities:
            terms = rows.terms(j)
            parts = [
                i
                for i in self.free[j]
                if i in terms and rows.lower[i] > -math.inf and i not in self.choices
                if not any(rows.resists(k, i, DOWN) for k in rows.of(i) if k != j)
            ]
            parts.sort(key=lambda i: abs(terms[i]) * (rows.lower[i] - rows.upper[i]))
            plus = next((i for i in parts if terms[i] > 0), None)
            minus = next((i for i in parts if terms[i] < 0), None)
            if plus is None or minus is None or rows.integer[plus] != rows.integer[minus]:
                continue
            in_step = not rows.integer[plus] or terms[plus] == -terms[minus]
            if in_step and rows.cost[plus] / terms[plus] >= rows.cost[minus] / terms[minus]:
                self.partner |= {plus: minus, minus: plus}
                self.followers |= {plus: DOWN, minus: DOWN}

    def _find_followers(self) -> None:
        """If no row resists two followers, one point moves them all furthest, at least cost."""
        rows, taken = self.rows, set[int]()
        for i in sorted(self.variables, key=lambda i: (i not in self._amounts, -i)):
            special = i in self.followers or i in self.choices or i in self.sequencing
            if special or math.isnan(rows.cost[i]) or not rows.of(i):
                continue
            resisting = {
                way: [j for j in rows.of(i) if rows.resists(j, i, way)] for way in (DOWN, UP)
            }
            way = UP if rows.cost[i] < 0 or not (rows.cost[i] or resisting[UP]) else DOWN
            if any(
                j in taken or j not in self.closed or rows.is_equality(j) for j in resisting[way]
            ):
                continue
            if any(i not in rows.terms(j) for j in resisting[way]):
                continue
            # An amount seldom lands on zero by itself, so its switch does better to lead.
            leads = i not in self._amounts and any(
                k in self._amounts and k not in self.followers
                for j in resisting[way]
                for k in self.free[j]
            )
            if not leads:
                self.followers[i] = way
                taken.update(resisting[way])

    def _in_order(self) -> list[int]:
        """Equality by equality, so that each has a variable left to meet it, its widest if it can.

        They are peeled off from the end: the last is one with a variable that no other holds.
        """
        left = {j: [i for i in self.free[j] if i in self._amounts] for j in self.equalities}
        paired = [left.pop(j) for j in list(left) if any(i in self.partner for i in self.free[j])]
        count = Counter(i for members in left.values() for i in members)

        def rank(j: int) -> tuple[float, int, int | None]:
            reach = {i: self._reach(j, i) for i in left[j]}
            last = max((i for i in reach if count[i] == 1), key=reach.__getitem__, default=None)
            if last is None:
                return 0.0, -j, None
            return -min(1.0, 2 * reach[last] / max(reach.values())), -j, last

        waiting, peeled = [rank(j)[:2] for j in left], []
        heapq.heapify(waiting)
        while waiting:
            if (j := -heapq.heappop(waiting)[1]) not in left:
                continue
            last = rank(j)[2]
            peeled.append(sorted(left.pop(j), key=lambda i: i == last))
            count.subtract(peeled[-1])
            for i in (i for i in peeled[-1] if count[i] == 1):
                heapq.heappush(waiting, rank(next(k for k in self.rows.of(i) if k in left))[:2])
        chains = [i for members in [*reversed(peeled), *paired] for i in members]
        return list(dict.fromkeys([*chains, *sorted(self._amounts)]))

    def _reach(self, j: int, i: int) -> float:
        """How much of a row a variable can make up. A nonlinear one is the last resort."""
        low, high = self.rows.box[i]
        return max(abs(self.rows.terms(j).get(i, 1e-9)) * (high - low), 1e-300)

    def _attach_switches(self) -> dict[int | None, list[int]]:
        """Each goes with the last amount of its shortest row, or else with a switch that does."""
        place = {i: k for k, i in enumerate(self.amounts)}
        left = [i for i in self.variables if not (i in place or i in self.followers)]
        left = [i for i in left if i not in self.sequencing]
        found: dict[int | None, list[tuple[int, int, int]]] = defaultdict(list)
        for distance, rows in enumerate((self.free, set(self.equalities))):
            attached = {}
            for i in left:
                own = (self.free[j] for j in self.rows.of(i) if j in rows)
                mixed = [row for row in own if any(k in place for k in row)]
                if row := min(mixed, key=len, default=[]):
                    attached[i] = max(place[k] for k in row if k in place)
                    found[self.amounts[attached[i]]].append((distance, len(row), i))
            left, place = [i for i in left if i not in attached], attached
        ordered = {amount: [i for *_, i in sorted(found[amount])] for amount in found}
        return ordered | ({None: left} if left else {})
