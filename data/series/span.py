"""The horizon that a case's keys and series agree on."""

import datetime as dt

import numpy as np
import pandas as pd

from setpoint.data import limits
from setpoint.data.errors import InputError
from setpoint.data.horizon import Horizon, minutes_of
from setpoint.data.series import zones
from setpoint.data.series.instants import no_zone
from setpoint.data.series.source import Source
from setpoint.data.series.stamps import DAY


def find_horizon(
    sources: dict[str, Source],
    step_minutes: float,
    start: pd.Timestamp | str | None,
    hours: float | None,
    timezone: str | None,
    default_steps: int | None,
) -> Horizon:
    """The length is `hours`, else the lists', else the dated files', else the default."""
    step = step_minutes * 60
    dated = {k: s for k, s in sources.items() if s.timing == "dated" and s.keys.start is None}
    dated = {k: s for k, s in dated.items() if not s.fits_any_year} or dated
    zone = zones.zone_named(timezone) if timezone else _shared_zone(sources, start)
    first, minute, span = None, 0, None
    if isinstance(start, pd.Timestamp):
        first = zones.localize(start, zone)
    elif dated:
        first, span = _overlap(dated, zone, step)
        if start is not None:
            at = first.tz_localize(None).normalize() + pd.Timedelta(minutes=minutes_of(start))
            at += pd.Timedelta(days=at < first.tz_localize(None))
            first, span = zones.localize(at, zone), None
    elif start is not None:
        minute = minutes_of(start)
    else:
        clocked = (s for s in sources.values() if s.timing == "clock" and not s.daily)
        minute = next((int(s.stairs.edges[0] % DAY // 60) for s in clocked), 0)

    lengths = {
        key: source.stairs.span
        for key, source in sources.items()
        if source.timing in ("steps", "elapsed", "clock")
        and not (source.keys.repeat or source.daily)
    }
    if hours is not None:
        limits.check_limit(hours * 3600 / step, limits.STEPS, "steps")
        seconds = _calendar(first, hours * 3600)
    elif lengths:
        _check_agreement(lengths, span, step)
        seconds = _calendar(first, next(iter(lengths.values())))
    elif span is not None:
        seconds = span
    elif (
        default_steps is None
        or first is not None
        or any(s.timing != "constant" for s in sources.values())
    ):
        seconds = max(_calendar(first, DAY) // step, 1) * step
    else:
        seconds = default_steps * step
    steps = round(seconds / step)
    limits.check_limit(steps, limits.STEPS, "steps")
    if steps < 1 or abs(seconds - steps * step) > 1e-3 * step:
        raise InputError(
            f"the horizon of {seconds / 3600:g} hours is not a whole number of steps of "
            f"{step_minutes:g} minutes. Change hours or step_minutes."
        )
    if first is not None:
        limits.check_limit(seconds / DAY, 36_600, "days")
    return Horizon(steps, step_minutes, first, minute)


def _shared_zone(sources: dict[str, Source], start: pd.Timestamp | str | None) -> dt.tzinfo | None:
    """The clock of a case that names none: its start's, or the one local clock of its files."""
    dated = [source for source in sources.values() if source.timing == "dated"]
    known = [source for source in dated if source.zone is not None]
    stated = start.tzinfo if isinstance(start, pd.Timestamp) else None
    if (known or stated) and len(known) < len(dated):
        raise InputError(no_zone(next(source.name for source in dated if source.zone is None)))
    local = [s for s in known if str(s.zone) != "UTC"] or known
    local = [s for s in local if not s.fits_any_year] or local
    if stated or not local:
        return stated
    local.sort(key=lambda source: isinstance(source.zone, dt.timezone))
    instant = np.array([max(source.stairs.edges[0] for source in local)])
    if len({zones.index_of(instant, source.zone)[0].utcoffset() for source in local}) > 1:
        clocks = ", ".join(f"{source.name} on {source.zone}" for source in local)
        raise InputError(f"the files are on different clocks ({clocks}). Set the case's timezone.")
    return local[0].zone


def _overlap(
    dated: dict[str, Source], zone: dt.tzinfo | None, step: float
) -> tuple[pd.Timestamp, float]:
    """The start and length of the whole steps that every dated series covers."""
    bounded = [source for source in dated.values() if not source.keys.repeat] or dated.values()
    begins = max(source.stairs.edges[0] for source in bounded)
    ends = min(source.stairs.edges[-1] for source in bounded)
    slack, grid = min(120, step / 10), min(step, 3600)
    wall = zones.index_of(np.array([begins]), zone).tz_localize(None)
    past = zones.seconds_of(wall)[0] % grid
    begins += -past if past <= slack else grid - past
    steps = (ends + slack - begins) // step
    if steps < 1:
        covers = "; ".join(
            f"{key} runs from {s.time(s.stairs.edges[0])} to {s.time(s.stairs.edges[-1])}"
            for key, s in dated.items()
        )
        raise InputError(
            f"the dated series share no whole step: {covers}. Set the case's start and hours, and "
            'give each series from other days its own start, as in { file = "...", start = '
            '"2023-06-13" }.'
        )
    return zones.index_of(np.array([begins]), zone)[0], steps * step


def _calendar(first: pd.Timestamp | None, seconds: float) -> float:
    """Whole days from midnight are calendar days, of 23 or 25 hours when the clocks change."""
    if first is None or first.tzinfo is None or seconds % DAY or first.hour or first.minute:
        return seconds
    limits.check_limit(seconds / DAY, 36_600, "days")
    end = first.tz_localize(None) + pd.Timedelta(days=seconds // DAY)
    return zones.localize(end, first.tzinfo).timestamp() - first.timestamp()


def _check_agreement(lengths: dict[str, float], span: float | None, step: float) -> None:
    lengths = lengths if span is None else lengths | {"the span of the dated files": span}
    (key, length), *others = lengths.items()
    for other, other_length in others:
        if abs(other_length - length) > 1e-3 * step:
            raise InputError(
                f"{key} has {length / step:g} steps, but {other} has {other_length / step:g}. "
                "Give every series the same length, or set start and hours to cut dated files."
            )
