"""Text whose cells are set apart by spaces alone."""

import re
from collections.abc import Sequence

_WORD = re.compile(r'"[^"]*"|\S+')
_NUMERIC = re.compile(r"[-+]?[.,]?\d")
_DECIMAL_COMMA = re.compile(r"[-+]?[\d.]+,\d+")
_THOUSANDS = re.compile(r"[-+]?\d{1,3}(\s\d{3})+([.,]\d+)?")
_DATE_AND_TIME = re.compile(
    r"(?<!\S)\d+[-/.]\w+[-/.]\d+\s+\d\d?:\d\S*(?: [AaPp][Mm]\b)?(?: (?:[+-]\d\d:?\d\d|UTC)(?!\S))?|"
    + _WORD.pattern
)
_HEADING = re.compile(r'"[^"]*"|\S+(?:\s[(\[][^)\]]*[)\]])*')


def _is_data(line: str) -> bool:
    words = line.split()
    numeric = sum(bool(_NUMERIC.match(word)) for word in words)
    return numeric >= 2 and 2 * numeric >= len(words) and not line.startswith("#")


def is_spaced(lines: Sequence[str]) -> bool:
    """Whether most of these lines are several numbers or times, with only spaces between them."""
    lines = [line.strip() for line in lines]
    data = [line for line in lines if _is_data(line)]
    if not data or 2 * len(data) < sum(bool(_NUMERIC.match(line)) for line in lines):
        return False
    with_comma = [word for line in data for word in line.split() if "," in word]
    first = lines.index(data[0])
    if with_comma and (not first or "," in lines[first - 1]):
        return False
    if not all(map(_DECIMAL_COMMA.fullmatch, with_comma)):
        return False
    if not any(len(_DATE_AND_TIME.findall(line)) > 1 for line in data):
        return False
    if all(map(_THOUSANDS.fullmatch, data)):  # "1 250" is one number, unless rows are counted
        counts = [int(line.split()[0]) for line in data]
        return len(data) == len(lines) - first > 2 and counts == list(
            range(counts[0], counts[0] + len(counts))
        )
    return 2 * len(data) >= len(lines) - first or len(data) > 20


def split_spaced(lines: Sequence[str]) -> list[list[str]]:
    """Each line's cells. Titles and comments stay whole.

    A date and its time are one cell, unless the headings name them apart.
    """
    lines = [line.strip() for line in lines]
    first = next(i for i, line in enumerate(lines) if _is_data(line))
    above = [i for i in range(first) if lines[i].strip("-=# ")][-2:]
    rows = [[line] if line.strip("-= ") else [] for line in lines[:first]]
    cells = _DATE_AND_TIME
    for pattern in (_DATE_AND_TIME, _WORD):
        width = len(pattern.findall(lines[first]))
        if above and _headings(lines[above[-1]], width):
            cells = pattern
            for i in above:
                rows[i] = _headings(lines[i], width) or rows[i]
            break
    for line in lines[first:]:
        rows.append([line] if line.startswith("#") else cells.findall(line))
    return [[cell.strip('"') for cell in row] for row in rows]


def _headings(line: str, width: int) -> list[str]:
    """A line as `width` headings, or nothing if it does not divide so."""
    line = line.lstrip("# ")
    ways = re.split(r"\s{2,}", line), _HEADING.findall(line), _WORD.findall(line)
    return next((names for names in ways if len(names) == width), [])
