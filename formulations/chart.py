"""A schedule's picture as plain data, so that a saved result can still draw itself."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEGEND_ROWS = 12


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
    limits: dict[str, float] = field(default_factory=dict)
    """Dashed horizontal lines."""
    lanes: dict[str, list[str]] = field(default_factory=dict)
    """A timeline per name, coloured by the state in each step. An empty state is left blank."""
    edges: ArrayLike | None = None
    """Where the steps begin and end, if not at the chart's edges."""


@dataclass
class Chart:
    """Panels above one another on a shared axis."""

    title: str
    x_label: str
    panels: list[Panel]
    edges: ArrayLike | None = None
    """Where the steps begin and end: one more than there are steps. By default 0, 1, 2, ..."""
    tick_labels: list[str] | None = None
    """A name for each step's beginning, such as its time of day."""

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Chart:
        return cls(**{**values, "panels": [Panel(**panel) for panel in values["panels"]]})

    def draw(self) -> Figure:
        height = [max(2.4, 0.24 * len(panel.lanes)) for panel in self.panels] or [2.4]
        figure = new_figure(9.5, 0.9 + sum(height))
        grid = figure.subplots(len(height), 1, sharex=True, squeeze=False, height_ratios=height)
        for axes, panel in zip(grid[:, 0], self.panels, strict=False):
            _draw_panel(axes, panel, self.edges if panel.edges is None else panel.edges)
        grid[0, 0].set_title(literal(self.title), loc="left")
        grid[-1, 0].set_xlabel(literal(self.x_label))
        if self.tick_labels:
            count = len(self.tick_labels)
            strides = (1, 2, 3, 4, 6, 12, 18, 24, 48, 96, 144, 288)
            room = 80 // max(10, *map(len, self.tick_labels))
            stride = next((s for s in strides if count <= room * s), count // room + 1)
            edges = np.arange(count) if self.edges is None else np.asarray(self.edges)[:count]
            grid[-1, 0].set_xticks(edges[::stride], map(literal, self.tick_labels[::stride]))
        return figure


def new_figure(width: float, height: float) -> Figure:
    """A figure that needs no screen, is not kept alive by pyplot, and shows itself in Jupyter."""
    from setpoint.formulations.figure import NotebookFigure  # Matplotlib is slow to import

    return NotebookFigure(figsize=(width, height), layout="constrained")


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def _draw_panel(axes: Any, panel: Panel, edges: ArrayLike | None) -> None:
    from matplotlib import colormaps

    palette = [colormaps["tab20"](k) for k in (*range(0, 20, 2), *range(1, 20, 2))]
    shown: dict[str, Any] = {}

    def colour() -> Any:
        return palette[len(shown) % len(palette)]

    def along(count: int) -> Any:
        return np.arange(count + 1) if edges is None else np.asarray(edges)

    above = below = np.zeros(1)
    for name, series in panel.stack.items():
        values = np.asarray(series, dtype=float)
        base = np.where(values >= 0, above, below)
        shown[name] = axes.stairs(
            base + values, along(len(values)), baseline=base, fill=True, color=colour(), lw=0
        )
        above, below = above + values.clip(min=0), below + values.clip(max=0)
    for position, (name, series) in enumerate(panel.lines.items()):
        values = np.asarray(series, dtype=float)
        x = along(len(values))
        style = {"color": "black" if panel.stack and position == 0 else colour(), "lw": 1.5}
        if len(values) == len(x):
            (shown[name],) = axes.plot(x, values, **style)
        else:
            (shown[name],) = axes.step(x, np.append(values, values[-1:]), where="post", **style)
    for name, level in panel.limits.items():
        shown[name] = axes.axhline(level, color=colour(), ls="--", lw=1)
    for row, states in enumerate(panel.lanes.values()):
        x = along(len(states))
        for state in filter(None, dict.fromkeys(states)):
            spans = [(x[t], x[t + 1] - x[t]) for t, s in enumerate(states) if s == state]
            fill = shown[state].get_facecolor() if state in shown else colour()
            shown[state] = axes.broken_barh(spans, (row - 0.4, 0.8), color=fill, lw=0.3)
    if panel.lanes:
        axes.set_yticks(range(len(panel.lanes)), map(literal, panel.lanes))
        axes.set_ylim(len(panel.lanes) - 0.5, -0.5)

    axes.set_ylabel(literal(panel.label))
    axes.use_sticky_edges = False
    axes.margins(x=0)
    axes.grid(alpha=0.25)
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
