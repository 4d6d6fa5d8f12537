"""Refusing, before it is built, a model that the machine's memory cannot hold."""

import os
from contextlib import suppress
from pathlib import Path

from setpoint.data.errors import InputError

BYTES_PER_VARIABLE = 5_000
"""With its rows, in Pyomo and in the solver. A year of a home takes about that."""
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(name: str, steps: int, variables_per_step: float) -> None:
    needed, present = steps * variables_per_step * BYTES_PER_VARIABLE, memory_bytes()
    if needed > present:
        raise InputError(
            f"{name} would need about {needed / 1e9:,.0f} GB for its {steps:,} steps, and this "
            f"machine has {present / 1e9:.0f} GB. Use longer steps, or cut the horizon into cases "
            f"of under {int(steps * present / needed):,} steps. If one of those is slow to solve, "
            "`rolling` takes it a window at a time."
        )


def memory_bytes() -> float:
    """The machine's memory, or its container's. Infinite where that is not known."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
