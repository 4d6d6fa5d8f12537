"""Four solvers on ded10 at equal time. Draws the picture in the README."""

from pathlib import Path

from common import table

import setpoint
from setpoint.studies.report import as_text

if __name__ == "__main__":
    setpoint.solve("ded10", "de", iterations=1)  # compiles the kernel
    comparison = setpoint.compare("ded10", ["auto", "de-sqp", "de", "sa"], runs=5, time_limit=3)
    comparison.plot().savefig(Path(__file__).parents[1] / "docs" / "comparison.png", dpi=90)
    summary = as_text(comparison.summary[["solver", "best", "mean", "std", "mean_gap"]])
    header = ["Solver", "Best", "Mean", "Standard deviation", "Mean above the bound"]
    table("", header, summary.to_numpy())
