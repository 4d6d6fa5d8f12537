"""Bounds and moves for models that are chains crossed by balances, such as a dynamic dispatch."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from setpoint.formulations.piecewise.intervals import Array
from setpoint.formulations.piecewise.lifted import Lifted
from setpoint.solvers.exact.decomposition.beam import beam_search
from setpoint.solvers.exact.decomposition.bound import lower_bound
from setpoint.solvers.exact.decomposition.chains import Chains
from setpoint.solvers.exact.decomposition.lattice import Lattice, step_for
from setpoint.solvers.exact.decomposition.multipliers import Shares, find_prices, find_shares
from setpoint.solvers.run import Run

# Cells per node while finding shares, sweeps, the last temperature, cells per node in the proof.
LADDER = ((80, 25, 0.012, 600), (160, 60, 0.012, 2500), (160, 100, 0.0065, 5000))
MOST_WORK = 5e10  # multiplications in one proof with shares
FEW_CAPS = 3  # binding side rows, up to which the beam is steered to meet them
FEW_NODES = 20
"""Up to this size, the relaxation closes the gap faster than a decomposition narrows it.
Without ramps, it does so up to three times the size."""


class Host(Protocol):
    """The solver that a decomposition works for."""

    run: Run
    model: Lifted

    @property
    def reference(self) -> Array:
        """The best point, or any if there is none. Quadratic forms are linearised there."""

    def check(self) -> None:
        """Raise if the search must stop."""

    def prove(self, bound: float, method: str) -> None: ...


def is_worth_it(chains: Chains) -> bool:
    """Whether nonconvex costs are tied over time: by ramps, or several a balance by side rows."""
    rough = [sum(chains.roughness[c] > 0 for c in balance.columns) for balance in chains.balances]
    by_ramps = len(chains.alone) < len(chains.nodes) and any(rough)
    by_sides = len(chains.charges) > 0 and sum(count > 1 for count in rough) > 2
    return len(chains.nodes) > FEW_NODES * (1 if by_ramps else 3) and (by_ramps or by_sides)


class Decomposition:
    def __init__(self, host: Host, chains: Chains, settle: Callable[[Array], object]) -> None:
        """`settle` makes a schedule on the lattice feasible, and offers it."""
        self.host, self.chains, self.settle = host, chains, settle
        self.prices: Array | None = None
        self._rungs = iter(LADDER)
        self._sides_tie_lone_nodes = bool(chains.alone and len(chains.charges))

    def start(self) -> None:
        """A first bound and a first schedule, on a coarse lattice."""
        check, rng = self.host.check, np.random.default_rng(self.host.run.seed)
        lattice = Lattice(self.chains, step_for(self.chains, 80), self.host.reference)
        # If the search will take seconds, or seconds are all there is, have a schedule first.
        if lattice.work() > MOST_WORK / 200 or self.host.run.remaining() < 10:
            self.settle(self.host.reference)
        fractions = (0.02,) if self._sides_tie_lone_nodes else (0.1, 0.02)
        prices = find_prices(lattice, check, None, 20, fractions)
        self._prove(lattice, prices, None, 600)
        self.prices, shares = self._shares(lattice, prices, 12, 0.012)
        self._search(lattice, self.prices, shares, 100, 4, rng)

    def raise_bound(self) -> None:
        """Ever finer lattices, as long as a proof on them is affordable."""
        for cells, sweeps, coldest, proof_cells in self._rungs:
            lattice = Lattice(self.chains, step_for(self.chains, cells), self.host.reference)
            prices = self._prices(lattice, self.prices, 30)
            self._prove(lattice, prices, None, proof_cells)
            if lattice.work() * (proof_cells / cells) ** 2 < MOST_WORK:
                self.prices = prices
                prices, shares = self._shares(lattice, prices, sweeps, coldest)
                self._prove(lattice, prices, shares, proof_cells)
            self.prices = prices

    def _prices(self, lattice: Lattice, start: Array | None, iterations: int) -> Array:
        """Better prices for the chains alone. That would undo what `_shares` has found."""
        assert start is not None
        if self._sides_tie_lone_nodes:
            return start
        return find_prices(lattice, self.host.check, start, iterations)

    def _shares(
        self, lattice: Lattice, prices: Array, sweeps: int, coldest: float
    ) -> tuple[Array, Shares]:
        """Shares, and prices for the side rows that suit them."""
        check = self.host.check
        shares = find_shares(lattice, prices, check, sweeps, coldest)
        if self._sides_tie_lone_nodes:
            prices = find_prices(lattice, check, prices, sweeps, (coldest / 2,), shares)
            shares = find_shares(lattice, prices, check, sweeps // 3, coldest, shares)
        return prices, shares

    def _prove(self, lattice: Lattice, prices: Array, shares: Shares | None, cells: int) -> None:
        bound = lower_bound(lattice, prices, shares, step_for(self.chains, cells), self.host.check)
        if np.isfinite(bound):  # infeasibility is left to the relaxation to show
            self.host.prove(bound, "chains" if shares is None else "chains and balances")

    def move(self, rng: np.random.Generator) -> None:
        """Schedule a few chains afresh over a window of balances, with the rest held."""
        assert self.prices is not None
        chains, reference = self.chains, self.host.reference
        free = set(chains.nodes) if self.host.run.best is None else self._some_nodes(rng)
        if not free:
            return
        part = chains.restricted(free, self.host.model.extend(reference))
        touched = [not free.isdisjoint(balance.columns) for balance in chains.balances]
        prices = self.prices[touched + [True] * len(part.charges)]
        cells, width = (80, 10) if part.alone == free else (rng.choice([80, 160, 320]), 300)
        lattice = Lattice(part, step_for(chains, cells), reference)
        prices = self._prices(lattice, prices, 8)
        prices, shares = self._shares(lattice, prices, int(rng.integers(8, 25)), 0.012)
        self._search(lattice, prices, shares, width, int(rng.integers(3, 16)), rng)

    def _some_nodes(self, rng: np.random.Generator) -> set[int]:
        chains, balances = self.chains, self.chains.balances
        paths = [path for path in chains.paths if len(path) > 1]
        if paths:
            length = min(len(balances), int(rng.choice([6, 9, 12, 24, 24])))
            first = np.clip(rng.integers(-length // 2, len(balances)), 0, len(balances) - length)
            stages = np.arange(first, first + length)
        else:  # without ramps, neighbours in time have no more in common than others
            stages = rng.permutation(len(balances))[: rng.integers(3, 10)]
        chosen = rng.permutation(len(paths))[: rng.integers(6, 13)]
        window = {column for k in stages for column in balances[k].columns}
        free = window & chains.alone.union(*(paths[k] for k in chosen))
        if self._sides_tie_lone_nodes:  # such as stores, which make up for it at other times
            free |= {column for column in chains.alone if not chains.roughness[column]}
        return free

    def _search(
        self,
        lattice: Lattice,
        prices: Array,
        shares: Shares,
        width: int,
        blur: int,
        rng: np.random.Generator,
    ) -> None:
        """The beam only prices a cap, so it is repeated with the price moved towards meeting it."""
        model, sides, count = self.host.model, lattice.chains.sides, len(lattice.sums)
        caps = np.flatnonzero((prices[count:] != 0) & (sides.row_lower < sides.row_upper))
        caps = caps[: len(caps) * (len(caps) <= FEW_CAPS)]
        charges, costs = prices[count + caps], lattice.priced(prices).costs
        limits = np.where(charges > 0, sides.row_lower[caps], sides.row_upper[caps])
        steps, sides_met = np.full(len(caps), rng.uniform(0.1, 0.3)), np.zeros(len(caps))
        prices, moved, found = prices.copy(), shares, []
        for _ in range(4 if len(caps) else 1):
            self.host.run.evaluations += 1
            x = beam_search(lattice, prices, moved, width, blur, rng, self.host.check)
            if x is None:
                break
            point = model.extend(x)
            excess = charges * (limits - sides.matrix[caps] @ point)
            # Mending an excess costs more than its price, and little of what is unused is regained.
            found.append((model.cost @ point + np.maximum(3 * excess, excess / 3).sum(), x))
            if len(caps):
                steps[sides_met * excess < 0] /= 2
                sides_met = np.sign(excess)
                prices[count + caps] *= np.exp(steps * sides_met)
                changed = lattice.priced(prices).costs
                moved = {c: shares[c] + (changed[c] - costs[c]) / 2 for c in shares}
        if found:
            self.settle(min(found, key=lambda pair: pair[0])[1])
