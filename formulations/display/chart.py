"""A schedule's picture as plain data, so that a saved result can still draw itself."""

from __future__ import annotations

import re
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEGEND_ROWS = 12
MOST_TIMES, MOST_DATES, MOST_NAMES = 12, 7, 45
CLOCK = re.compile(r"(?P<day>.*?) ?(?P<time>(?P<hour>\d\d):(?P<minute>\d\d).*)")

KINDS = {
    "grid": "#6b7280",
    "load": "#8c564b",
    "cycle": "#9467bd",
    "interruptible": "#e377c2",
    "flexible": "#bcbd22",
    "ev": "#1f4e9e",
    "battery": "#2ca02c",
    "inverter": "#3d3d3d",
    "pv": "#f2b701",
    "wind": "#17becf",
    "generator": "#a61c3c",
    "chp": "#d62728",
    "heat_load": "#b08968",
    "boiler": "#ff7f0e",
    "heat_pump": "#005f60",
    "hot_tank": "#f4978e",
    "resistance": "#c2185b",
    "heat_dump": "#a3a3a3",
    "building": "#5b3a8c",
    "cold_load": "#7d8fa9",
    "chiller": "#2f8fe0",
    "absorption_chiller": "#86b049",
    "cold_tank": "#9bd7f0",
}
"""The colour of each kind of device."""
SHADES = (0.0, 0.45, -0.35, 0.7, -0.6, 0.22)
"""Further devices of a kind are mixed with this much white, or black if it is negative."""


@dataclass
class Panel:
    """One set of axes, labelled with a quantity and its unit.

    A series with one value per step is drawn as stairs. One with a value for each edge of the
    steps, such as a state of charge, is drawn as a line through them.
    """

    label: str
    stack: dict[str, ArrayLike] = field(default_factory=dict)
    """Areas piled up: positive values above zero, negative ones below."""
    lines: dict[str, ArrayLike] = field(default_factory=dict)
    limits: dict[str, Any] = field(default_factory=dict)
    """Dashed lines: each a number, or a series with one value per step."""
    lanes: dict[str, list[str]] = field(default_factory=dict)
    """A timeline per name, coloured by the state in each step. An empty state is left blank."""
    edges: ArrayLike | None = None
    """Where the steps begin and end, if not at the chart's edges."""
    kinds: dict[str, str] | None = None
    """The kind of device behind a name, which gives its colour. By default the name itself."""

    def __post_init__(self) -> None:
        if self.kinds is None:
            del self.kinds  # the class's default stands in, and a saved result gains no empty key


@dataclass
class Chart:
    """Panels above one another on a shared axis."""

    title: str
    x_label: str
    panels: list[Panel]
    edges: ArrayLike | None = None
    """Where the steps begin and end: one more than there are steps. By default 0, 1, 2, ..."""
    tick_labels: list[str] | None = None
    """A name for each step, such as the time of day at which it begins."""

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Chart:
        return cls(**{**values, "panels": [Panel(**panel) for panel in values["panels"]]})

    def draw(self) -> Figure:
        heights = [_height(panel) for panel in self.panels] or [2.4]
        figure = new_figure(9.5, 0.9 + max(2.4, sum(heights)))
        grid = figure.subplots(len(heights), 1, sharex=True, squeeze=False, height_ratios=heights)
        filled = _filled_colours(self.panels)
        for axes, panel in zip(grid[:, 0], self.panels, strict=False):
            _draw_panel(axes, panel, self.edges if panel.edges is None else panel.edges, filled)
        grid[0, 0].set_title(literal(self.title), loc="left")
        grid[-1, 0].set_xlabel(literal(self.x_label))
        if self.tick_labels:
            edges = np.arange(len(self.tick_labels) + 1) if self.edges is None else self.edges
            _label_steps(grid[-1, 0], self.tick_labels, np.asarray(edges))
        figure.align_ylabels(
            [a for a, p in zip(grid[:, 0], self.panels, strict=False) if not p.lanes]
        )
        return figure


def new_figure(width: float, height: float) -> Figure:
    """A figure that needs no screen, is not kept alive by pyplot, and shows itself in Jupyter."""
    from setpoint.formulations.display.figure import NotebookFigure  # Matplotlib is slow to import

    return NotebookFigure(figsize=(width, height), layout="constrained")


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def _height(panel: Panel) -> float:
    if panel.lanes:
        states = {state for lane in panel.lanes.values() for state in lane}
        return 0.3 + 0.24 * max(2, len(panel.lanes), min(len(states), LEGEND_ROWS))
    return 2.6 if panel.stack else 1.9


def _colour(position: int) -> Any:
    """Ten strong colours, then their pale versions."""
    from matplotlib import colormaps

    return colormaps["tab20"](2 * (position % 10) + position // 10 % 2)


def _filled_colours(panels: list[Panel]) -> dict[str, Any]:
    """A colour for each name of an area, a state or a device, the same in every panel."""
    names = [name for panel in panels for name in panel.stack]
    names += [state for panel in panels for lane in panel.lanes.values() for state in lane if state]
    lines = [name for panel in panels for name in panel.lines]
    kinds = {name: name.lower() for name in names + lines if name.lower() in KINDS}
    kinds |= {name: kind for panel in panels for name, kind in (panel.kinds or {}).items()}
    colours = {name: _colour(k) for k, name in enumerate(dict.fromkeys(names))}
    seen = Counter[str]()
    for name in filter(kinds.__contains__, dict.fromkeys(names + lines)):
        colours[name] = _shade(kinds[name], seen[kinds[name]])
        seen[kinds[name]] += 1
    return colours


def _shade(kind: str, position: int) -> tuple[float, ...]:
    """The colour of a kind's first device, its second, and so on."""
    from matplotlib.colors import to_rgb

    colour = to_rgb(KINDS.get(kind) or _colour(zlib.crc32(kind.encode())))
    mix = SHADES[position % len(SHADES)]
    return tuple(part + abs(mix) * ((mix > 0) - part) for part in colour)


def _label_steps(axes: Any, labels: list[str], edges: NDArray) -> None:
    """Times go at the steps' beginnings, on round hours if possible. Other names are centred."""
    clocks = [match for label in labels if (match := CLOCK.fullmatch(label))]
    if len(clocks) < len(labels):
        stride = -(-len(labels) // MOST_NAMES)
        crowded = len(labels) * max(map(len, labels)) > 70
        middles = (edges[:-1] + edges[1:]) / 2
        axes.set_xticks(middles[::stride], map(literal, labels[::stride]), rotation=90 * crowded)
        axes.grid(False, axis="x")
        return
    minutes = np.array([60 * int(clock["hour"]) + int(clock["minute"]) for clock in clocks])
    most = MOST_DATES if clocks[0]["day"] else MOST_TIMES
    for period in (1, 15, 30, 60, 120, 180, 360, 720, 1440):
        steps = np.flatnonzero(minutes % period == 0)
        if len(steps) <= most:
            break
    if len(steps) < min(3, len(labels)):
        steps = np.arange(len(labels))
    steps = steps[:: -(-len(steps) // most)]
    texts = [f"{clocks[t]['time']}\n{clocks[t]['day']}".strip() for t in steps]
    axes.set_xticks(edges[steps], map(literal, texts))


def _draw_panel(axes: Any, panel: Panel, edges: ArrayLike | None, filled: dict[str, Any]) -> None:
    shown: dict[str, Any] = {}

    def along(count: int) -> Any:
        return np.arange(count + 1) if edges is None else np.asarray(edges)

    above = below = np.zeros(1)
    for name, series in panel.stack.items():
        values = np.asarray(series, dtype=float)
        base = np.where(values >= 0, above, below)
        shown[name] = axes.stairs(
            base + values, along(len(values)), baseline=base, fill=True, color=filled[name], lw=0
        )
        above, below = above + values.clip(min=0), below + values.clip(max=0)
    if below.any():
        axes.axhline(0, color="white", lw=0.8, zorder=1.5)
    known = all(name in filled for name in panel.lines)  # such as the stores of a balance above
    colours = filled if known else {name: _colour(k) for k, name in enumerate(panel.lines)}
    for position, (name, series) in enumerate(panel.lines.items()):
        values = np.asarray(series, dtype=float)
        x = along(len(values))
        if panel.stack:
            style = {"color": "black", "ls": ("-", ":", "-.")[position % 3]}
        else:
            style = {"color": colours[name], "ls": "-"}
        if len(values) == len(x):
            (shown[name],) = axes.plot(x, values, **style)
        else:
            (shown[name],) = axes.step(x, np.append(values, values[-1:]), where="post", **style)
    for level in panel.limits.values():
        dashed = {"color": "grey", "ls": "--", "lw": 1}
        if np.ndim(level):  # a limit holds at the end of its step
            (line,) = axes.step(along(len(level)), [level[0], *level], where="pre", **dashed)
        else:
            line = axes.axhline(level, **dashed)
        shown[", ".join(panel.limits)] = line
    for row, states in enumerate(panel.lanes.values()):
        x = along(len(states))
        for state in filter(None, dict.fromkeys(states)):
            spans = [(x[t], x[t + 1] - x[t]) for t, s in enumerate(states) if s == state]
            shown[state] = axes.broken_barh(spans, (row - 0.4, 0.8), color=filled[state], lw=0.3)
    if panel.lanes:
        axes.set_yticks(range(len(panel.lanes)), map(literal, panel.lanes))
        axes.set_ylim(len(panel.lanes) - 0.5, -0.5)

    axes.set_ylabel(literal(panel.label))
    axes.use_sticky_edges = False
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if (len(shown) > 1 or panel.lanes) and 0 < len(shown) <= 3 * LEGEND_ROWS:
        axes.legend(
            shown.values(),
            map(literal, shown),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            ncols=-(-len(shown) // LEGEND_ROWS),
        )
