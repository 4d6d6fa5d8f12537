"""The filled function on `hybrid-power`, from the starts of Woon's tables I, II and III.

Every run has `preset="paper"`. A subproblem's result depends only on its sequence and the seed, so
the runs of one table share those results. That saves time, and changes no count.
"""

import argparse

from common import table

import setpoint
from setpoint.solvers import get_solver
from setpoint.solvers.execute import execute
from setpoint.solvers.run import Run

# For each number of switches: the table, and each start with the paper's E_J and E_G.
TABLES = {
    4: ("I", [
        ("45352", 350, 1443), ("51515", 571, 2636), ("43152", 336, 1318), ("34435", 420, 1830),
        ("24544", 362, 1543), ("24541", 362, 1543), ("54323", 363, 1614), ("23245", 406, 1750),
        ("45345", 386, 1568), ("23454", 319, 1220),
    ]),
    7: ("II", [
        ("34435234", 1733, 3825), ("23452345", 2550, 5717), ("34523452", 1659, 3605),
        ("45352123", 3115, 5923), ("21415513", 6233, 11887),
    ]),
    9: ("III", [
        ("5151515151", 9398, 16548), ("3434343434", 9380, 16177), ("5432543252", 6674, 11592),
        ("2345234523", 11047, 18844), ("2345123452", 5784, 9685),
    ]),
}  # fmt: skip


def remember_subproblems(lower_level):
    solve, known = lower_level.solve, {}

    def remembered(modes, stop, **settings):
        if modes not in known:
            known[modes] = solve(modes, stop, **settings)
        return known[modes]

    lower_level.solve = remembered


def rows(switches):
    snapshot = setpoint.load("hybrid-power", switches=switches).freeze()
    remember_subproblems(snapshot.lower_level)
    solver = get_solver("filled-function")
    for start, their_j, their_g in TABLES[switches][1]:
        options = solver.read_options({"preset": "paper", "initial": list(map(int, start))})
        result = execute(solver, options, Run(snapshot))
        found = result.details
        yield [
            *(start, "".join(map(str, result.schedule["mode"])), f"{result.objective:.4f}"),
            len(found["local_minima"]),
            *(f"{found[key]:,}" for key in ("objective_evaluations", "points_visited")),
            *(f"{count:,}" for count in (their_j, found["filled_evaluations"], their_g)),
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--switches", nargs="+", type=int, choices=TABLES, default=list(TABLES))
    header = ["Start", "Modes used", "Cost", "Local minima", "Subproblems", "E_J", "Paper's E_J"]
    header += ["E_G", "Paper's E_G"]
    for switches in parser.parse_args().switches:
        title = (
            f"Table {TABLES[switches][0]}: {switches} switches, {5 ** (switches + 1):,} sequences"
        )
        table(title, header, rows(switches))
