"""Renewables and storage. Both join the balance free of cost, and add no losses or reserve."""

from typing import Any

import pyomo.environ as pyo

from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.blocks.storage import add_storage, restate_in_mw
from setpoint.models.battery import ChargeKeys
from setpoint.models.dispatch.inputs import Inputs
from setpoint.models.dispatch.options import blocks


def add_renewables(m: Any, case: Inputs) -> None:
    m.renewable = pyo.Block([source.name for source in case.renewable])
    for source, b in zip(case.renewable, m.renewable.values(), strict=True):
        b.power_mw = editable(source.power_mw, "Power available [MW].", m.steps)
        b.used = pyo.Var(
            m.steps, bounds=lambda b, t: (0, b.power_mw[t]), doc="Renewable power used [MW]."
        )


def add_storages(m: Any, case: Inputs) -> None:
    m.storage = pyo.Block([store.name for store in case.storage])
    for store, b in zip(case.storage, m.storage.values(), strict=True):
        add_storage(
            b,
            m.steps,
            step_hours=case.horizon.step_hours,
            capacity_kwh=store.capacity_mwh,
            charge_limit_kw=store.power_mw,
            discharge_limit_kw=store.power_mw,
            **{key: getattr(store, key) for key in ChargeKeys.model_fields},
        )
        restate_in_mw(b)


def other_supply(m: Any, t: int) -> Any:
    """The net power from renewables and storage."""
    used = sum(b.used[t] for b in blocks(m, "renewable").values())
    return used + sum(b.discharge[t] - b.charge[t] for b in blocks(m, "storage").values())
