"""Writes the pages that come from the code: mathematics, solver options and the command line."""

import json
from pathlib import Path

import typer

import setpoint
from setpoint.cli import app
from setpoint.solvers import all_solvers
from setpoint.solvers.result import plain

DOCS = Path(__file__).parent
NOTICE = "<!-- Written by `make docs`. Edit the code, not this page. -->"

OPTIONS = {
    "commitment": True,
    "outage": [{"name": "G3", "start": "01:00", "end": "02:00"}],
    "emission_price": 0.5,
    "emission_cap": 19_000,
    "fuels": [
        {"name": "G5", "p_from": 50, "p_to": 150, "cost_lin": 1.8},
        {"name": "G5", "p_from": 150, "p_to": 300, "cost_lin": 2.2},
    ],
    "renewable": [{"name": "wind", "power_mw": 60}],
    "storage": [{"name": "store", "capacity_mwh": 200, "power_mw": 50, "soc_initial": 0.5}],
}
"""Synthetic, and only there to be shown."""
SITE = {
    "grid.peak_price": 12,
    "battery.store.final_value": 0.2,
    "battery.store.grid_charging": False,
    "battery.store.export": False,
    "inverter": [{"name": "hybrid", "rated_kw": 3, "devices": ["roof", "store"]}],
    "cycle": [],
    "ev": [
        {"name": "car", "capacity_kwh": 60, "power_kw": 11, "min_kw": 4, "soc_initial": 0.35}
        | {"trips": [{"leave": "07:00", "back": "18:00", "soc": 0.8}], "shortfall_cost": 1}
    ],
    "flexible": [{"name": "pool", "power_kw": 1, "min_kw": 1, "energy_kwh": 4, "max_blocks": 2}],
    "building": [
        {"name": "rooms", "capacity_kwh_per_k": 20, "loss_kw_per_k": 0.5, "initial_c": 20}
        | {"min_c": 19, "max_c": 23, "shortfall_cost": 1}
    ],
    "resistance": [{"name": "heater", "rated_kw": 9}],
    "chiller": [{"name": "chiller", "rated_kw": 9, "cop": 3}],
    "hot_tank": [{"name": "tank", "litres": 300, "min_c": 50, "max_c": 70, "initial_c": 45}],
}
"""Likewise."""

# For each model, cases that between them hold every part of it.
SHOWN = {
    "dispatch": [
        ("eld6", {"demand": [1263] * 5, "reserve": 0.05}),
        ("uc10", {}),
        ("deed5", OPTIONS),
    ],
    "chp": [("chp24", {})],
    "hydrothermal": [("hydrothermal", {})],
    "microgrid": [("microgrid", {})],
    "household": [("household", {})],
    "district": [
        ("district-electric", {}),
        ("district-hot8", {}),
        ("district-cold4", {}),
        ("home", SITE),
    ],
    "switched": [(name, {}) for name in ("hybrid-power", "fishing", "three-tank", "f8")],
}


def listed(words):
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def mathematics(model):
    parts = [
        f"{NOTICE}\n# Mathematics: {model}",
        f"See [the model's page](../models/{model}.md) for its keys and its source.",
    ]
    if model != "switched":
        parts.append(
            "An indexed constraint is shown by a typical member, with $t$ for the step and "
            "$i$, $j$ for other indices. Members at the edges of the horizon may differ."
        )
    for case, keys in SHOWN[model]:
        changes = " with " + listed([f"`{key}`" for key in keys]) + " set" if keys else ""
        changes = " with further devices and keys" if keys is SITE else changes
        parts += [f"## `{case}`{changes}", setpoint.load(case, keys)._repr_markdown_().strip()]
    return "\n\n".join(parts) + "\n"


def options():
    parts = [
        f"{NOTICE}\n# Solvers and their options",
        'Give an option as a keyword, as in `setpoint.solve(problem, "de", population=30)`, or on '
        "the command line as `--option population=30`. An unknown option is an error. A preset is "
        "a named set of options, which you choose with the option `preset`.",
        "The time limit, the gap, the seed and the start apply to every solver, so they are "
        "[arguments of `solve`](results.md#set-limits) and are not listed here. Each heading links "
        "to a description of the method. `setpoint solvers NAME` prints the same tables.",
    ]
    for name, solver in all_solvers().items():
        takes = ", ".join(sorted(feature.value for feature in solver.takes))
        pages = sorted(
            page.name
            for page in (DOCS / "solvers").glob("*.md")
            if name
            in page.read_text(encoding="utf-8")
            .partition("\n")[0]
            .replace(",", " ")
            .replace("`", " ")
            .replace(":", " ")
            .split()
        )
        parts += [f"## [{name}](solvers/{pages[0]})", f"{solver.summary}. Takes {takes}."]
        rows = [
            f"| `{key}` | `{json.dumps(plain(field.default))}` | {field.description or ''} |"
            for key, field in solver.options.model_fields.items()
        ]
        if rows:
            parts.append("\n".join(["| Option | Default | Meaning |", "|---|---|---|", *rows]))
        for preset, values in solver.options.presets.items():
            settings = ", ".join(f"`{key}={json.dumps(value)}`" for key, value in values.items())
            parts += [f"Preset `{preset}`: {settings}."] if values else []
    return "\n\n".join(parts) + "\n"


def commands():
    parts = [
        f"{NOTICE}\n# Command line",
        "Installing Setpoint adds the command `setpoint`, which `python -m setpoint` also runs. "
        "`setpoint COMMAND --help` prints what this page says of one command.",
        "A command that solves or checks exits with 0 if it has a feasible schedule and with 1 if "
        "it has none. Every command exits with 2 for bad input.",
    ]
    for name, command in typer.main.get_command(app).commands.items():
        usage, rows = ["setpoint", name], []
        for p in command.params:
            if p.param_type_name == "argument":
                word = p.metavar or p.name.upper()
                usage.append(word if p.required else f"[{word}]")
            else:
                word = p.opts[0] if p.is_flag else f"{p.opts[0]} {p.metavar or 'NAME'}"
                usage += [word] if p.required else []
            default = "" if p.default is None or p.default is False else f"`{p.default}`"
            meaning = (p.help or "") + (" May be repeated." if p.multiple else "")
            rows += [f"| `{word}` | {default} | {meaning} |"] if meaning else []
        usage += ["[OPTIONS]"] if any(p.param_type_name == "option" for p in command.params) else []
        parts += [f"## setpoint {name}", command.help, f"```text\n{' '.join(usage)}\n```"]
        if rows:
            parts.append("\n".join(["| Argument | Default | Meaning |", "|---|---|---|", *rows]))
    return "\n\n".join(parts) + "\n"


def pages():
    written = {DOCS / "mathematics" / f"{model}.md": mathematics(model) for model in SHOWN}
    return written | {DOCS / "options.md": options(), DOCS / "commands.md": commands()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")
