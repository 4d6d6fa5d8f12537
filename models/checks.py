"""Checks on a case's tables that several models make. Each raises ValueError, for a validator."""

from collections import Counter
from collections.abc import Collection, Iterable
from itertools import pairwise

from setpoint.data.errors import suggest, warn


def check_order(row: object, *keys: str) -> None:
    """Each of a row's `keys` is at most the next."""
    for low, high in pairwise(keys):
        if (a := getattr(row, low)) > (b := getattr(row, high)):
            raise ValueError(f"{low} {a:g} is above {high} {b:g}.")


def warn_of_idling(place: str, unit: object, keys: Iterable[str], remedy: str) -> None:
    """For a unit that can be on at no output: warn if any of `keys` limits its switching."""
    if given := [key for key in keys if getattr(unit, key)]:
        warn(
            f"{place}: it can count as on at 0 kW, so {' and '.join(given)} will not keep it from "
            f"pausing. Give it {remedy}."
        )


def check_unique(table: str, names: Iterable[str], parts: str = "rows") -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{table} has {count} {parts} named {name!r}. Rename or remove one.")


def check_known(
    table: str, names: Iterable[str], known: Collection[str], kind: str = "unit"
) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{table}: no {kind} is named {name!r}. {suggest(name, known)}")
