"""What the benchmarks share: Markdown tables, and measuring in a process of its own."""

import itertools
import multiprocessing
import re
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path


def table(title, header, rows):
    print(f"\n### {title}\n" if title else "")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def alone(function, *arguments, **keywords):
    """A function's result, from a new process, and the peak MB of that or any that it started."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, partial(function, *arguments, **keywords)).result()


def _with_peak(function):
    result = function()
    time.sleep(0.2)  # until the solvers' processes have been counted
    unit = 2**20 if sys.platform == "darwin" else 2**10
    own, others = (
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    if sys.platform == "linux":  # there the first would include the peak of the calling process
        own = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return result, max(own, others) / unit
