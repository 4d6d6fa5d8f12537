"""Keeping SciPy's BLAS on one thread.

OpenBLAS wakes its threads even for SLSQP's tiny matrices, which on a busy machine makes a
lower-level solve some twenty times slower.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from scipy.linalg import cython_blas


@cache
def _thread_controls() -> tuple[Any, Any] | None:
    library = ctypes.CDLL(cython_blas.__file__)  # its symbols include those of its dependencies
    for prefix in ("scipy_openblas", "openblas"):
        if hasattr(library, f"{prefix}_set_num_threads"):
            return library[f"{prefix}_get_num_threads"], library[f"{prefix}_set_num_threads"]
    return None


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Within the block, OpenBLAS uses one thread. Any other BLAS is left alone."""
    controls = _thread_controls()
    if controls is None or (before := controls[0]()) == 1:
        yield
        return
    controls[1](1)
    try:
        yield
    finally:
        controls[1](before)
