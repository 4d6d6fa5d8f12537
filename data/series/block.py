"""Rows of data under their headings, and what the text around them says of each column."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from setpoint.data.grid import Grid
from setpoint.data.numerals import MISSING
from setpoint.data.series.publishers import Publisher, publisher_of
from setpoint.data.units import UNITS, Unit, bare_unit, unit_in

# A line that ends "in kW" or "Unit: kW", or a title that ends "(kW)" or "EUR/MWh".
_TITLE_UNIT = re.compile(r"(?im)(?:\bin |unit[eé]?:?\s|^[^:\d\n]* (?=[(\[]|\S+/))(\S+)$")
_UNIT_HEADING = re.compile(r"unit|eenheid|einheit|uom|currency|type", re.IGNORECASE)
_TOTAL = re.compile(
    r"(?i)(grand |daily |sub)?(total[es]{0,2}|totaal|sum|summe|somme|gesamt|mean|average)\b.{0,30}"
)


def is_total(cell: str) -> bool:
    """Whether a cell that stands where a time should be opens a row of totals."""
    return bool(_TOTAL.fullmatch(cell))


@dataclass(frozen=True)
class Block:
    """Rows of data under headings. `notes` is the text above and below them."""

    grid: Grid
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    notes: str = ""
    headed: bool = True
    unfolded: bool = False  # the file has a row per day
    yearless: bool = False  # the year of its dates was supplied

    def cells(self, column: int) -> list[str]:
        """One column, with blanks where rows are short."""
        return [row[column] if column < len(row) else "" for row in self.rows]

    def sample(self, column: int) -> list[str]:
        """Cells that hold something, from all along a column."""
        if column not in self._samples:
            for rows in (self.rows[:: len(self.rows) // 200 + 1], self.rows):
                cells = [row[column] for row in rows if column < len(row)]
                if given := [cell for cell in cells if cell.lower() not in MISSING]:
                    break
            self._samples[column] = given[:400]
        return self._samples[column]

    @cached_property
    def _samples(self) -> dict[int, list[str]]:
        return {}

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether most cells that hold something pass a test."""
        sample = self.sample(column)
        return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)

    def place(self, row: int) -> str:
        """The file and row, for a message."""
        return f"{self.grid.name}, row {self.lines[row]}"

    def only(self, kept: Iterable[int]) -> "Block":
        """Some of the rows."""
        kept = list(kept)
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])

    @cached_property
    def _publisher(self) -> tuple[Publisher, str]:
        lines = self.notes, ", ".join(self.names), ", ".join(self.rows[0])
        return publisher_of("\n".join(line[:20_000] for line in lines if line))

    @property
    def publisher(self) -> Publisher:
        """What is known of files like this one."""
        return self._publisher[0]

    @property
    def publishers_clock(self) -> str:
        """The clock that the publisher is known to use, in words."""
        return self._publisher[1]

    def legend(self, column: int) -> str:
        """What the notes say of a column, as in "P: PV power (W)", "P in kW" or "P Units: kW"."""
        name = re.escape(self.names[column])
        lead = rf"(?:^|\n|[:,] )(?:{name}|(?i:{name} units?))(?::| in )|\n# ?\d+\. {name}\. "
        found = re.search(rf"(?:{lead})([^\n,]*)", self.notes)
        return found[1].strip() if found else ""

    def unit(self, column: int) -> Unit | None:
        """From a column's heading, a legend, a column of units, a title or the publisher."""
        name = self.names[column]
        if name.upper() not in ("C", "F", "K") and (unit := unit_in(name)):
            return unit
        if legend := self.legend(column):
            return unit_in(legend)
        stated = [unit for i, unit in self._unit_columns.items() if i > column]
        stated += [*self._unit_columns.values(), *map(bare_unit, _TITLE_UNIT.findall(self.notes))]
        stated += [UNITS[u] for key, u in self.publisher.units.items() if re.fullmatch(key, name)]
        return next(filter(None, stated), None)

    @cached_property
    def _unit_columns(self) -> dict[int, Unit | None]:
        named = (i for i, heading in enumerate(self.names) if _UNIT_HEADING.search(heading))
        units = {i: set(map(unit_in, set(self.sample(i)))) for i in named}
        return {i: found.pop() for i, found in units.items() if len(found) == 1}
