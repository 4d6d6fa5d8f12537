"""Many solves at once: comparisons, sweeps, Pareto fronts and rolling horizons."""
