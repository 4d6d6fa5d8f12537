"""False claims on random models with planted points. The count must be zero.

python benchmarks/planted.py [--models N] [--first SEED] [--time-limit S]
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from common import table

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from proofs.planted import VARIANTS, trial


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=2000, help="four variants of each problem")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--time-limit", type=float, default=2.0)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()

    seeds = range(args.first, args.first + args.models // len(VARIANTS))
    counts, faults = {variant: Counter() for variant in VARIANTS}, []
    with ProcessPoolExecutor(args.workers) as pool:
        trials = pool.map(partial(trial, seconds=args.time_limit), seeds)
        for seed, (statuses, found) in zip(seeds, trials, strict=True):
            for variant, status in zip(VARIANTS, statuses, strict=True):
                counts[variant][status] += 1
            faults += found
            if len(set(statuses)) > 1:
                print(f"seed {seed}:", *statuses, file=sys.stderr)
            for fault in found:
                print("FALSE", fault, file=sys.stderr, flush=True)
    statuses = ("optimal", "feasible", "no_solution")
    rows = [
        [variant, *(count[s] for s in statuses), sum(variant in fault for fault in faults)]
        for variant, count in counts.items()
    ]
    header = ["Variant", "Optimal", "Feasible", "No schedule", "False claims"]
    table(f"{args.models:,} random models, {args.time_limit:g} s each", header, rows)
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
