"""Bounds and moves for models that are chains crossed by balances, such as a dynamic dispatch."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from setpoint.formulations.piecewise.intervals import Array
from setpoint.solvers.exact.decomposition.beam import beam_search
from setpoint.solvers.exact.decomposition.bound import lower_bound
from setpoint.solvers.exact.decomposition.chains import Chains
from setpoint.solvers.exact.decomposition.lattice import Lattice, step_for
from setpoint.solvers.exact.decomposition.multipliers import Shares, find_prices, find_shares
from setpoint.solvers.run import Run

# Cells per node while finding shares, sweeps, the last temperature, cells per node in the proof.
LADDER = ((80, 25, 0.012, 600), (160, 60, 0.012, 2500), (160, 100, 0.0065, 5000))
MOST_WORK = 5e10  # multiplications in one proof with shares


class Host(Protocol):
    """The solver that a decomposition works for."""

    run: Run

    @property
    def reference(self) -> Array:
        """The best point, or any if there is none. Quadratic forms are linearised there."""

    def check(self) -> None:
        """Raise if the search must stop."""

    def prove(self, bound: float, method: str) -> None: ...


class Decomposition:
    def __init__(self, host: Host, chains: Chains, settle: Callable[[Array], object]) -> None:
        """`settle` makes a schedule on the lattice feasible, and offers it."""
        self.host, self.chains, self.settle = host, chains, settle
        self.prices: Array | None = None
        self._rungs = iter(LADDER)

    def start(self) -> None:
        """A first bound and a first schedule, on a coarse lattice."""
        check, rng = self.host.check, np.random.default_rng(self.host.run.seed)
        lattice = Lattice(self.chains, step_for(self.chains, 80), self.host.reference)
        # If the search will take seconds, or seconds are all there is, have a schedule first.
        if lattice.work() > MOST_WORK / 200 or self.host.run.remaining() < 10:
            self.settle(self.host.reference)
        self.prices = prices = find_prices(lattice, check, iterations=20)
        self._prove(lattice, prices, None, 600)
        self._search(lattice, prices, find_shares(lattice, prices, check, 12), 100, 4, rng)

    def raise_bound(self) -> None:
        """Ever finer lattices, as long as a proof on them is affordable."""
        check = self.host.check
        for cells, sweeps, coldest, proof_cells in self._rungs:
            lattice = Lattice(self.chains, step_for(self.chains, cells), self.host.reference)
            self.prices = prices = find_prices(lattice, check, self.prices)
            self._prove(lattice, prices, None, proof_cells)
            if lattice.work() * (proof_cells / cells) ** 2 < MOST_WORK:
                shares = find_shares(lattice, prices, check, sweeps, coldest)
                self._prove(lattice, prices, shares, proof_cells)

    def _prove(self, lattice: Lattice, prices: Array, shares: Shares | None, cells: int) -> None:
        bound = lower_bound(lattice, prices, shares, step_for(self.chains, cells), self.host.check)
        if np.isfinite(bound):  # infeasibility is left to the relaxation to show
            self.host.prove(bound, "chains" if shares is None else "chains and balances")

    def move(self, rng: np.random.Generator) -> None:
        """Schedule a few chains afresh over a window of balances, with the rest held."""
        assert self.prices is not None
        best, paths, balances = self.host.run.best, self.chains.paths(), self.chains.balances
        length = min(len(balances), int(rng.choice([6, 9, 12, 24, 24])))
        first = int(np.clip(rng.integers(-length // 2, len(balances)), 0, len(balances) - length))
        chosen = rng.permutation(len(paths))[: rng.integers(6, 13)]
        window = {column for b in balances[first : first + length] for column in b.columns}
        free = window & {column for k in chosen for column in paths[k]}
        if best is None:
            free = set(self.chains.nodes)
        if not free:
            return
        part = self.chains.restricted(free, self.host.reference)
        prices = self.prices[[not free.isdisjoint(balance.columns) for balance in balances]]
        step = step_for(self.chains, rng.choice([80, 160, 320]))
        lattice = Lattice(part, step, self.host.reference)
        prices = find_prices(lattice, self.host.check, prices, iterations=8)
        shares = find_shares(lattice, prices, self.host.check, int(rng.integers(8, 25)))
        self._search(lattice, prices, shares, 300, int(rng.integers(3, 16)), rng)

    def _search(
        self,
        lattice: Lattice,
        prices: Array,
        shares: Shares,
        width: int,
        blur: int,
        rng: np.random.Generator,
    ) -> None:
        self.host.run.evaluations += 1
        schedule = beam_search(lattice, prices, shares, width, blur, rng, self.host.check)
        if schedule is not None:
            x = self.host.reference.copy()
            for column, value in schedule.items():
                bands = self.chains.nodes[column].bands
                band = min(bands, key=lambda band: max(band.low - value, value - band.high))
                x[column] = value
                for binary, setting in band.binaries:
                    x[binary] = setting
            self.settle(x)
