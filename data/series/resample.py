"""Values that hold over intervals, averaged onto other intervals without losing energy."""

from dataclasses import dataclass, replace

import numpy as np

LONGEST_FILL = 31 * 86_400  # seconds; beyond it, a gap is not a slip but other data


@dataclass(frozen=True)
class Staircase:
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, in seconds. NaN is a gap."""

    edges: np.ndarray
    values: np.ndarray

    @property
    def span(self) -> float:
        """The seconds from the first edge to the last."""
        return float(self.edges[-1] - self.edges[0])

    def gaps(self) -> np.ndarray:
        """The start and end of each run of gaps, a row for each."""
        turns = np.flatnonzero(np.diff(np.isnan(self.values), prepend=False, append=False))
        return self.edges[turns].reshape(-1, 2)

    def repeated(self, times: int) -> "Staircase":
        """This staircase several times, end to end."""
        starts = (self.edges[:-1] + self.span * np.arange(times)[:, None]).ravel()
        edges = np.append(starts, self.edges[0] + times * self.span)
        return Staircase(edges, np.tile(self.values, times))

    def filled(self, method: str) -> "Staircase":
        """Gaps set to "zero", the "previous" value, or a "linear" course between neighbours."""
        known = ~np.isnan(self.values)
        if method == "zero" or not known.any():
            return replace(
                self, values=np.nan_to_num(self.values) if method == "zero" else self.values
            )
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        if method == "linear":
            return replace(self, values=np.interp(middles, middles[known], self.values[known]))
        latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))
        return replace(self, values=self.values[latest])

    def means(self, starts: np.ndarray, length: float) -> np.ndarray:
        """The mean over each interval of `length` seconds; NaN if it touches a gap."""
        last = len(self.values) - 1
        first = np.clip(np.searchsorted(self.edges, starts + 1e-3) - 1, 0, last)
        final = np.clip(np.searchsorted(self.edges, starts + length - 1e-3) - 1, 0, last)
        means = self.values[first]
        for step in np.flatnonzero(final > first):
            inside = slice(first[step], final[step] + 1)
            edges = self.edges[first[step] : final[step] + 2]
            shares = np.diff(np.clip(edges - starts[step], 0, length))
            values = self.values[inside]
            means[step] = values[0] + shares @ (values - values[0]) / shares.sum()
        return means


def row_lengths(seconds: np.ndarray, stated: np.ndarray | None, default: float) -> np.ndarray:
    """How long each row holds: until the next, unless the file's own rhythm shows a gap."""
    if len(seconds) == 1:
        return np.array([stated[0] if stated is not None and stated[0] > 0 else default])
    spacing = np.diff(seconds)
    usual = float(np.quantile(spacing, 0.5, method="lower"))
    regular = (np.abs(spacing - usual) <= 0.1 * usual).mean() >= 0.5
    if not regular and spacing.min() >= 60 and not (spacing % spacing.min()).any():
        regular, usual = True, float(spacing.min())  # on a grid, with many rows missing
    longest = 1.5 * usual if regular else max(1.5 * usual, 3600)  # a sensor that logs on change
    runs = np.cumsum(np.diff(spacing, prepend=0) != 0)
    steady = (np.bincount(runs)[runs] >= 20) & (spacing <= 3600)  # a market changed its step
    lengths = np.where((spacing <= longest) | steady, spacing, usual)
    if regular and (short := spacing < 0.6 * usual).any() and steady[short].any():
        lengths = np.where(steady | (spacing == usual), spacing, np.minimum(spacing, spacing.min()))
    lengths = np.append(lengths, spacing[-1] if steady[-1] else usual)
    if stated is None:
        return lengths
    room = np.append(spacing, np.inf)
    return np.where(stated > 0, np.where(stated >= room - 60, room, stated), lengths)


def staircase(seconds: np.ndarray, lengths: np.ndarray, values: np.ndarray) -> Staircase:
    """Rows as a staircase. What they leave uncovered becomes gaps, about a row long each."""
    ends = seconds + lengths
    open_after = np.flatnonzero(seconds[1:] - ends[:-1] > 1e-3)
    most = max(1, 1_000_000 // (len(open_after) + 1))
    holes = []
    for i in open_after:
        pieces = int(np.clip(round((seconds[i + 1] - ends[i]) / lengths[i]), 1, most))
        holes.append(np.linspace(ends[i], seconds[i + 1], pieces, endpoint=False))
    starts = np.concatenate([seconds, *holes])
    levels = np.append(values, np.full(len(starts) - len(values), np.nan))
    order = np.argsort(starts, kind="stable")
    return Staircase(np.append(starts[order], ends[-1]), levels[order])
