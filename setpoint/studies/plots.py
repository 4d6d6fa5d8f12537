"""The pictures of studies."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from setpoint.formulations.display.chart import literal, new_figure
from setpoint.solvers.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _axes(title: str, x_label: str, y_label: str) -> Any:
    axes = new_figure(9.5, 4.6).subplots()
    axes.set_title(literal(title), loc="left")
    axes.set(xlabel=literal(x_label), ylabel=literal(y_label))
    axes.yaxis.set_major_formatter("{x:,.8g}")
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _finish(axes: Any, handles: Mapping[str, Any], title: str | None = None) -> "Figure":
    if handles:
        place = {
            "loc": "upper left",
            "bbox_to_anchor": (1, 1),
            "frameon": False,
            "alignment": "left",
        }
        place |= {"title_fontsize": "small"}
        axes.legend(handles.values(), map(literal, handles), title=title, **place)
    return axes.figure


def _best_so_far(run: Result, times: NDArray, sense: float) -> NDArray:
    """The least cost that a run had at each time: infinite before its first schedule."""
    rows = [row for row in run.history if row["objective"] is not None and run.feasible]
    costs = np.minimum.accumulate([np.inf, *(sense * row["objective"] for row in rows)])
    return costs[np.searchsorted([row["seconds"] for row in rows], times, side="right")]


def cost_against_time(
    title: str, runs: Mapping[str, Sequence[Result]], bound: float | None, sense: float
) -> "Figure":
    axes = _axes(title, "Time [s]", "Best objective so far")
    solved = [run for group in runs.values() for run in group if run.feasible]
    if not solved:
        return axes.figure
    rows = [row for run in solved for row in run.history if row["objective"] is not None]
    first = min(row["seconds"] for row in rows)
    times = np.geomspace(0.9 * first, 1.02 * max(run.seconds for run in solved), 1000)
    handles, ends = {}, []
    for label, group in runs.items():
        costs = np.array([_best_so_far(run, times, sense) for run in group])
        median = np.sort(costs, axis=0)[(len(group) - 1) // 2]
        (handles[label],) = axes.step(times, sense * median, where="post", lw=2, zorder=3)
        colour = handles[label].get_color()
        for run, cost in zip(group, costs, strict=True):
            going = times <= run.seconds
            axes.step(times[going], sense * cost[going], where="post", c=colour, lw=0.7, alpha=0.35)
            axes.plot(run.seconds, sense * cost[-1], "o", c=colour, ms=3.5, alpha=0.7)
        ends += [cost for cost in costs[:, -1] if np.isfinite(cost)]
    if bound is not None:
        handles["proven bound"] = axes.axhline(bound, color="black", ls="--", lw=1.2)
        ends.append(sense * bound)
    if span := max(ends) - min(ends):  # early points are far worse, and would flatten the rest
        axes.set_ylim(sorted((sense * (min(ends) - 0.06 * span), sense * (max(ends) + span))))
    if times[-1] > 100 * times[0]:
        axes.set(xscale="log", xlim=(times[0], times[-1]))
        axes.xaxis.set_major_formatter("{x:g}")
    else:
        axes.set_xlim(0, times[-1])
    return _finish(axes, handles, "Thick: median\nThin: each run\nDot: its end")


def objective_by_setting(title: str, summary: pd.DataFrame, keys: Sequence[str]) -> "Figure":
    """The objective along the first key, with a line for each combination of the others."""
    along, *others = keys
    axes, handles = _axes(title, along, "Objective"), {}
    if summary.empty:
        return axes.figure
    numeric = pd.api.types.is_numeric_dtype(summary[along])
    groups = list(summary.groupby(others, sort=False)) if others else [((), summary)]
    places = {name: k for k, name in enumerate(summary[along].astype(str).unique())}
    if not numeric:
        crowded = len(places) * max(map(len, places)) > 60
        tilt = {"rotation": 25, "ha": "right"} if crowded else {}
        axes.set_xticks(range(len(places)), map(literal, places), **tilt)
        axes.set_xlim(-0.5, len(places) - 0.5)
    for k, (values, rows) in enumerate(groups):
        rows = rows.sort_values(along) if numeric else rows
        aside = 0.4 * ((k + 0.5) / len(groups) - 0.5)  # so that equal objectives stay apart
        x = rows[along] if numeric else rows[along].astype(str).map(places) + aside
        (line,) = axes.plot(x, rows["objective"], "o-" if numeric else "o")
        if others:
            handles[", ".join(map(str, values))] = line
    return _finish(axes, handles, literal(",\n".join(others)))


def front(title: str, points: pd.DataFrame, first: str, second: str) -> "Figure":
    axes = _axes(title, second, first)
    axes.plot(points[second], points[first], "o:")  # dotted: nothing is known between the points
    return axes.figure
