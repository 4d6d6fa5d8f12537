"""Binaries that only forbid doing two things at once, such as charging while discharging.

An optimum seldom wants to do both. So such a binary can be left out, and set afterwards.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.linear import LinearProgram, without_entries


def find_exclusions(linear: LinearProgram) -> NDArray:
    """The binaries that cost nothing, and whose rows each limit one continuous variable."""
    entries, count = linear.matrix.tocoo(), len(linear.cost)
    height, whole = len(linear.row_lower), linear.integer[entries.col]
    pair = (np.diff(linear.matrix.indptr) <= 2) & (linear.row_lower < linear.row_upper)
    pair &= np.bincount(entries.row[whole], minlength=height) == 1
    found = linear.integer & (linear.lower == 0) & (linear.upper == 1) & (linear.cost == 0)
    found[entries.col[~pair[entries.row]]] = False

    partner = np.full(height, -1)
    partner[entries.row[~whole]] = entries.col[~whole]
    own = found[entries.col] & (partner[entries.row] >= 0)
    binary, other = entries.col[own], partner[entries.row[own]]
    first, last = np.full(count, count), np.full(count, -1)
    np.minimum.at(first, binary, other)
    np.maximum.at(last, binary, other)
    # Two rows on one variable make it semicontinuous, which an optimum does care about.
    return found & ((first != last) | (np.bincount(binary, minlength=count) < 2))


def left_out(linear: LinearProgram, binaries: NDArray) -> LinearProgram:
    """The relaxation in which each row of these binaries has the value that suits it."""
    relaxed = without_entries(linear, binaries[linear.matrix.indices])
    return replace(relaxed, integer=linear.integer & ~binaries)


def partners(linear: LinearProgram, binaries: NDArray) -> NDArray:
    """The variables that these binaries limit."""
    pattern = abs(linear.matrix)
    return ((pattern @ binaries > 0) @ pattern > 0) & ~binaries


def completed(linear: LinearProgram, binaries: NDArray, x: NDArray) -> tuple[NDArray, NDArray]:
    """The point with each of these binaries at its better value, and those that no value suits."""
    entries, misses = linear.matrix.tocoo(), []
    own = binaries[entries.col]
    for value in (0.0, 1.0):
        rows = linear.matrix @ np.where(binaries, value, x)
        excess = np.maximum(linear.row_lower - rows, rows - linear.row_upper)
        misses.append(np.zeros(len(x)))
        np.maximum.at(misses[-1], entries.col[own], excess[entries.row[own]])
    return np.where(binaries, misses[1] < misses[0], x), np.minimum(*misses) > 1e-7
