"""The keys and tables of a dispatch case."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from setpoint.data.errors import warn
from setpoint.data.schema import Section
from setpoint.data.tables import matrix, rows
from setpoint.data.timed import NonNegative, PowerMw, TimedCase
from setpoint.models.checks import check_known, check_unique
from setpoint.models.dispatch.periods import steps_between
from setpoint.models.dispatch.tables import (
    COMMITMENT_COLUMNS,
    EMISSION_COEFFICIENTS,
    FuelRange,
    Initial,
    Outage,
    Renewable,
    Storage,
    Unit,
    UnitBesideFuels,
    Zone,
)

ROWS: dict[Any, type[Section]] = {
    "fuels": FuelRange,
    "zones": Zone,
    "initial": Initial,
    "outage": Outage,
}


class Inputs(TimedCase):
    default_steps: ClassVar[int | None] = 1

    step_minutes: float = Field(60, gt=0, description="Length of a step [min]")
    fuels: list[FuelRange] = Field([], description="Costs by range of output, for several fuels")
    units: list[Unit] = Field(
        None, min_length=1, validate_default=True, description="The generating units"
    )
    demand: Annotated[PowerMw, NonNegative] = Field(description="Demand [MW]")
    loss_b: np.ndarray | None = Field(None, description="Quadratic loss coefficients [per MW]")
    loss_b0: np.ndarray | None = Field(None, description="Linear loss coefficients [-]")
    loss_b00: float = Field(0, description="Constant loss [MW]")
    zones: list[Zone] = Field([], description="Prohibited operating zones")
    initial: list[Initial] = Field([], description="Outputs before the first step")
    reserve: Annotated[PowerMw, NonNegative] | None = Field(
        None, description="Spinning reserve [MW]; a share of demand if below 1 throughout"
    )
    commitment: bool = Field(False, description="Units may stop and start")
    outage: list[Outage] = Field([], description="Times at which a unit is out of service")
    objective: Literal["cost", "emission"] = Field("cost", description="What to minimise")
    emission_price: float | None = Field(None, ge=0, description="Cost of a unit of emission")
    emission_cap: float | None = Field(None, description="Most emission over the horizon")
    renewable: list[Renewable] = Field([], description="Free power that may be curtailed")
    storage: list[Storage] = Field([], description="Stores of energy")

    @field_validator(*ROWS, mode="before")
    @classmethod
    def _read_table(cls, source: Any, info: ValidationInfo) -> Any:
        return [] if source is None else rows(source, ROWS[info.field_name], info)

    @field_validator("units", mode="before")
    @classmethod
    def _read_units(cls, source: Any, info: ValidationInfo) -> Any:
        fuels = info.data.get("fuels")  # None if that table has a fault of its own
        if source is not None:
            return rows(source, Unit if fuels == [] else UnitBesideFuels, info)
        if not fuels:
            raise ValueError(
                "a value is required" + (", unless fuels can be read." if fuels is None else ".")
            )
        units: dict[str, dict[str, Any]] = {}
        for row in fuels:
            unit = units.setdefault(row.name, {"name": row.name, "p_min": row.p_from, "p_max": 0})
            unit |= {"p_min": min(unit["p_min"], row.p_from), "p_max": max(unit["p_max"], row.p_to)}
        return rows(list(units.values()), UnitBesideFuels, info)

    @field_validator("loss_b", "loss_b0", "loss_b00", mode="before")
    @classmethod
    def _read_losses(cls, source: Any, info: ValidationInfo) -> Any:
        if source is None or "units" not in info.data:
            return None if info.field_name != "loss_b00" else 0
        values, n = matrix(source, info), len(info.data["units"])
        shape = {"loss_b": (n, n), "loss_b0": (n,), "loss_b00": ()}[str(info.field_name)]
        if values.size != math.prod(shape) or values.squeeze().ndim > len(shape):
            needed = " by ".join(map(str, shape)) or "1"
            raise ValueError(f"is {len(values)} by {values.shape[1]}, but {n} units need {needed}.")
        return values.reshape(shape) if shape else values.item()

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        units = {unit.name: unit for unit in self.units}
        check_unique("units", [unit.name for unit in self.units])
        check_unique("initial", [row.name for row in self.initial])
        for table in ROWS:
            check_known(table, [row.name for row in getattr(self, table)], units)
        for row in self.initial:
            for key in ("ramp_up", "ramp_down"):
                here, there = getattr(row, key), getattr(units[row.name], key)
                if None not in (here, there) and here != there:
                    raise ValueError(
                        f"{row.name}: {key} is {there:g} in units but {here:g} in initial."
                    )
        return self

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        parts: list[Any] = [*self.units, *self.renewable, *self.storage]
        columns = ["time", *(part.name for part in parts)]
        columns += [f"{store.name}_mwh" for store in self.storage]
        columns += [f"{unit.name}_on" for unit in self.units if self.commitment]
        check_unique("the schedule", columns, "columns")
        fuelled = {row.name for row in self.fuels}
        for unit in self.units:
            if unit.name not in fuelled and "cost_lin" not in unit.model_fields_set:
                raise ValueError(f"{unit.name} has no cost_lin in units, and no row in fuels.")
        asked = [
            key for key in ("emission_price", "emission_cap") if getattr(self, key) is not None
        ]
        asked += ['objective = "emission"'] * (self.objective == "emission")
        if asked and "emissions" not in self.options():
            raise ValueError(
                f"{asked[0]} needs emissions. Give units some of the columns "
                f"{', '.join(EMISSION_COEFFICIENTS)}."
            )
        self.steps_out()
        return self

    @model_validator(mode="after")
    def _check_commitment(self) -> Self:
        if "commitment" not in self.model_fields_set and self._gives(COMMITMENT_COLUMNS):
            warn(
                "units has minimum times or start costs, but no unit may stop. "
                "Set commitment = true to use them, or false to keep every unit on."
            )
        before = {row.name: row.p_initial for row in self.initial}
        for unit in self.units if self.commitment else []:
            if unit.p_min < 0:
                raise ValueError(f"{unit.name}: with commitment, p_min cannot be negative.")
            hours, output = self.initial_hours(unit), before.get(unit.name)
            if output is not None and (output != 0 if hours < 0 else output == 0 < unit.p_min):
                raise ValueError(
                    f"{unit.name}: initial_hours {hours:g} says that it is "
                    f"{'off' if hours < 0 else 'on'}, but p_initial is {output:g}."
                )
        return self

    def _gives(self, columns: tuple[str, ...]) -> bool:
        return any(unit.model_fields_set.intersection(columns) for unit in self.units)

    def options(self) -> set[str]:
        """The options that the case uses."""
        keys = ("commitment", "outage", "fuels", "renewable", "storage")
        used = {key for key in keys if getattr(self, key)}
        return used | {"emissions"} if self._gives(EMISSION_COEFFICIENTS) else used

    def initial_hours(self, unit: Unit) -> float:
        """As given. Otherwise a unit has long been on, or long off if its `p_initial` is 0."""
        idle = any(row.name == unit.name and row.p_initial == 0 for row in self.initial)
        return unit.initial_hours or (-math.inf if idle else math.inf)

    def initial_outputs(self) -> dict[str, float]:
        """The outputs before the first step that are known, and that the first step ramps from."""
        known = {row.name: row.p_initial for row in self.initial}
        if self.commitment:
            known |= {unit.name: 0.0 for unit in self.units if self.initial_hours(unit) < 0}
        out = self.steps_out()
        return {name: output for name, output in known.items() if 0 not in out[name]}

    def steps_out(self) -> dict[str, set[int]]:
        """For each unit, the steps in which it is out of service."""
        out: dict[str, set[int]] = {unit.name: set() for unit in self.units}
        for row in self.outage:
            out[row.name].update(
                steps_between(self.horizon, row.start, row.end, f"outage of {row.name}")
            )
        return out

    def ramps(self, key: str) -> dict[str, float]:
        """Each unit's `ramp_up` or `ramp_down`, from whichever table gives it, else infinite."""
        tables = (*self.units, *self.initial)
        given = {row.name: getattr(row, key) for row in tables if getattr(row, key) is not None}  # type: ignore[attr-defined]
        return {unit.name: given.get(unit.name, math.inf) for unit in self.units}

    def reserve_mw(self) -> np.ndarray:
        assert self.reserve is not None
        return self.reserve * self.demand if self.reserve.max() < 1 else self.reserve
