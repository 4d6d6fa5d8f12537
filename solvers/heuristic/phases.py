"""The two-phase strategy for storage (Riccietti, section 1.4), which `slp` and `pso` share."""

import numpy as np
from numpy.typing import NDArray

from setpoint.formulations.fitness import Fitness

STORAGE = "storage"
"""The group of genes that charge and discharge a store, and leave it idle at zero."""


def storage_at_rest(fitness: Fitness) -> tuple[NDArray, NDArray] | None:
    """The first phase's box, or None if there is no storage, or nothing else, to optimise."""
    held = np.array([gene.group == STORAGE for gene in fitness.genes])
    if held.all() or not held.any():
        return None
    idle = np.clip(0.0, fitness.lower, fitness.upper)
    return np.where(held, idle, fitness.lower), np.where(held, idle, fitness.upper)
