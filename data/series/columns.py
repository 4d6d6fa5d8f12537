"""Which values the user means: columns by heading or position, and rows by their label."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, product

from setpoint.data.errors import InputError, suggest
from setpoint.data.grid import plain
from setpoint.data.numerals import is_number
from setpoint.data.series.block import Block

Wanted = str | int | list[str | int] | None

_ALWAYS_LABELS = ("entity_id", "statistic_id", "nmi", "nmi_suffix")
_IDENTIFIER = re.compile(r"(^|_)(id|ptid|nmi|ean|mpan|mprn|serial)(_|$)")
_NUMBERED = re.compile(r"(^|_)(number|no|nr)(_|$)|^(meter|contador|compteur|zähler|station|site)$")
_SUM = "A list of several is their sum. It goes with the file: { file = ..., column = ... }."


@dataclass(frozen=True)
class Choice:
    """The rows and columns to read. Several columns, or several labels, are to be summed."""

    whole: Block
    block: Block  # the rows of `whole` that carry the chosen labels
    others: list[int]  # the columns that hold no time
    times: list[int]
    labels: dict[int, list[str]] = field(default_factory=dict)  # those chosen, by their column
    headings: list[str | int] = field(default_factory=list)  # as the user wrote them
    columns: list[int] = field(default_factory=list)

    @property
    def chosen_labels(self) -> list[str]:
        """The labels that the user named."""
        return [label for labels in self.labels.values() for label in labels]

    def groups(self) -> list[list[int]]:
        """The rows of each chosen series."""
        if not self.labels:
            return [list(range(len(self.block.rows)))]
        groups: dict[tuple[str, ...], list[int]] = {}
        for row, labels in enumerate(zip(*map(self.block.cells, self.labels), strict=True)):
            groups.setdefault(tuple(map(plain, labels)), []).append(row)
        return list(groups.values())

    def labels_between(self, first: int, second: int) -> list[str]:
        """The labels of the column that tells two rows of one time apart. Text comes first."""
        block, pair = self.block, self.block.only([first, second])
        differing = [i for i in self.others if i not in self.labels and len(set(pair.cells(i))) > 1]
        telling = [i for i in differing if _is_label(block, i)]
        if not telling:
            return []
        column = min(telling, key=lambda i: block.mostly(i, is_number))
        return list(filter(None, dict.fromkeys(block.cells(column))))

    def stacked(self) -> list[str]:
        """The labels among which the user has yet to choose."""
        seen: dict[tuple[str, ...], int] = {}
        keys = zip(*map(self.block.cells, [*self.times, *self.labels]), strict=True)
        for row, key in enumerate(keys):
            if key in seen:
                return self.labels_between(seen[key], row)
            seen[key] = row
        return []

    def taking_turns(self) -> tuple[str, ...]:
        """Labels that never share a time with the chosen ones, as day and night registers do."""
        if len(self.labels) != 1:
            return ()
        times = zip(*map(self.whole.cells, self.times), strict=True)
        rows = list(zip(times, self.whole.cells(*self.labels), strict=True))
        chosen = self.chosen_labels
        own = {time for time, label in rows if label in chosen}
        beside = {label for time, label in rows if time in own}
        return tuple(dict.fromkeys(label for _, label in rows if label and label not in beside))

    def offer(self, *options: Sequence[str | int]) -> str:
        """Advice that lists every way to complete the choice, each ready to be pasted."""
        so_far = [*self.chosen_labels, *self.headings]
        ways = [[*so_far, *option] for option in islice(product(*options), 41)]
        shown = [
            repr(way[0]) if len(way) == 1 else json.dumps(way, ensure_ascii=False) for way in ways
        ]
        return f"Set column to one of {', '.join(shown[:40])}{', ...' * (len(shown) > 40)}. {_SUM}"


def choose(
    block: Block, times: list[int], skipped: list[int], wanted: Wanted, kind: str | None, key: str
) -> Choice:
    """What `wanted` names, outside the `skipped` columns. `times` are those that tell the time.

    If it names no column, the one meant is the only one of numbers, the only one named `key`, or
    the only one in a unit of `kind`.
    """
    others = [i for i in range(len(block.names)) if i not in skipped]
    choice = Choice(block, block, others, times)
    for item in [] if wanted is None else wanted if isinstance(wanted, list) else [wanted]:
        if found := times and _label(block, others, item):
            choice.labels.setdefault(found[0], []).append(found[1])
        else:
            choice.headings.append(item)
    choice = _labelled_rows(choice)
    for item in choice.headings:
        rest = replace(choice, headings=[other for other in choice.headings if other != item])
        choice.columns.append(_single(rest, _named(choice, item)))
    if not choice.headings:
        choice.columns.append(_single(choice, _likely(choice, kind, key)))
    if len(set(choice.columns)) < len(choice.columns):
        raise InputError(f"column names one column of {block.grid.name} twice.")
    return choice


def matching(names: dict[int, str], wanted: str) -> list[int]:
    """The columns named `wanted`; failing that, without their unit; failing that, in part."""
    key = plain(wanted)
    within = re.compile(rf"(?<![^\W_]){re.escape(key)}(?![^\W_])")
    return (
        [i for i, name in names.items() if name == wanted]
        or [i for i, name in names.items() if plain(name) == key]
        or [i for i, name in names.items() if plain(re.split(r" [(\[]|\[", name)[0]) == key]
        or [i for i, name in names.items() if within.search(plain(name))]
    )


def _is_label(block: Block, column: int) -> bool:
    named = block.names[column] != "column 1"  # or else its numbers count the rows
    return not block.mostly(column, is_number) or (named and _identifies(block, column))


def _identifies(block: Block, column: int) -> bool:
    """Whether a column of digits is a meter's number or a row count, not a measurement."""
    name, cells = block.names[column], block.sample(column)
    if not cells or not all(map(str.isdecimal, cells)):
        return False
    counts = name == "column 1" and int(cells[0][:9]) <= 1 and len(set(cells)) == len(cells)
    serial = len(cells[0]) > 7 or _NUMBERED.search(plain(name))
    return counts or bool(_IDENTIFIER.search(plain(name)) or (serial and len(set(cells)) == 1))


def _label(block: Block, others: list[int], wanted: str | int) -> tuple[int, str] | None:
    """The column in which `wanted` labels rows of a stacked file, and the label as written."""
    key = plain(wanted)
    position = key.isdecimal() and int(key[:9]) <= len(block.names) and isinstance(wanted, int)
    if position or key in map(plain, block.names):
        return None
    for i in filter(partial(_is_label, block), others):
        if label := next((c for c in dict.fromkeys(block.cells(i)) if plain(c) == key), None):
            return i, label
    return None


def _labelled_rows(choice: Choice) -> Choice:
    """Keep the rows that carry one of the chosen labels in each column of labels."""
    block = choice.block
    for i, labels in choice.labels.items():
        cells = block.cells(i)
        kept = {cell for cell in set(cells) if plain(cell) in map(plain, labels)}
        block = block.only(n for n, cell in enumerate(cells) if cell in kept)
    if not block.rows:
        raise InputError(
            f"{block.grid.name} has no row labelled {' and '.join(choice.chosen_labels)}."
        )
    choice = replace(choice, block=block)
    unchosen = [i for i in choice.others if choice.times and i not in choice.labels]
    for i in (i for i in unchosen if plain(block.names[i]) in _ALWAYS_LABELS):
        if len(labels := sorted(set(block.cells(i)))) > 1:
            known = [item for item in choice.headings if _found(choice, item)]
            offer = replace(choice, headings=known).offer(labels)
            raise InputError(f"{block.grid.name} holds several series. {offer}")
    return choice


def _numeric(choice: Choice) -> list[int]:
    samples = {i: choice.block.sample(i) for i in choice.others if i not in choice.labels}
    return [i for i, s in samples.items() if s and 2 * sum(map(is_number, s)) >= len(s)]


def _found(choice: Choice, wanted: str | int) -> list[int]:
    names = {i: choice.block.names[i] for i in choice.others}
    if str(wanted).isdecimal() and str(wanted) not in names.values():
        return [i for i in names if str(i + 1) == str(wanted).lstrip("0")]
    return matching(names, str(wanted))


def _named(choice: Choice, wanted: str | int) -> list[int]:
    found, numeric = _found(choice, wanted), _numeric(choice)
    if not found:
        labels = [cell for i in choice.labels for cell in dict.fromkeys(choice.whole.cells(i))]
        known = [*labels, *choice.stacked(), *(choice.block.names[i] for i in numeric)]
        raise InputError(
            f"{choice.block.grid.name} has no column of values {wanted!r:.60}. "
            f"{suggest(str(wanted), known)}"
        )
    return [i for i in found if i in numeric] or found


def _likely(choice: Choice, kind: str | None, key: str) -> list[int]:
    block, numeric = choice.block, _numeric(choice)
    found = [i for i in numeric if not _identifies(block, i)] or numeric
    found = found or [i for i in choice.others if block.sample(i)][-1:]
    if not found:
        raise InputError(f"{block.grid.name} has no column of values.")
    key = block.publisher.usual.get(kind or "", key)
    named = matching({i: block.names[i] for i in found}, key) if key else []
    units = {i: block.unit(i) for i in found} if kind else {}
    fitting = [i for i, unit in units.items() if unit and unit.kind == kind]
    if not all(unit or block.legend(i) for i, unit in units.items()):
        fitting = []  # a column of unknown unit may be the one that is meant
    return next((only for only in (fitting, named) if len(only) == 1), fitting or found)


def _single(choice: Choice, found: list[int]) -> int:
    if len(found) == 1:
        return found[0]
    block = choice.block
    names = [block.names[i] for i in found]
    options = [i + 1 if block.names.count(block.names[i]) > 1 else block.names[i] for i in found]
    repeated = [name for name in dict.fromkeys(names) if block.names.count(name) > 1]
    note = "".join(
        f" {name!r} heads more than one, so they go by position." for name in repeated[:1]
    )
    labels = choice.stacked()
    if not labels:
        raise InputError(
            f"{block.grid.name} has several columns of values.{note} {choice.offer(options)}"
        )
    offer = (
        choice.offer(labels, options) if len(labels) * len(options) <= 12 else choice.offer(labels)
    )
    raise InputError(f"{block.grid.name} holds several series, in several columns.{note} {offer}")
