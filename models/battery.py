"""The keys that a battery has in every model."""

from typing import Any, Self

from pydantic import Field, model_validator

from setpoint.data.schema import Section


class ChargeKeys(Section):
    """The keys that do not depend on a store's size."""

    soc_initial: float = Field(ge=0, le=1, description="Charge before the first step [fraction]")
    soc_min: float = Field(0, ge=0, le=1, description="Bottom of the charge band [fraction]")
    soc_max: float = Field(1, ge=0, le=1, description="Top of the charge band [fraction]")
    soc_final: float | None = Field(None, ge=0, le=1, description="Least end charge [fraction]")
    charge_efficiency: float = Field(1, gt=0, le=1, description="Share stored [fraction]")
    discharge_efficiency: float = Field(1, gt=0, le=1, description="Share delivered [fraction]")

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.soc_min > self.soc_max:
            raise ValueError(f"soc_min {self.soc_min:g} is above soc_max {self.soc_max:g}.")
        if (self.soc_final or 0) > max(self.soc_max, self.soc_initial):
            raise ValueError(f"soc_final {self.soc_final:g} is above soc_max {self.soc_max:g}.")
        return self


class BatteryKeys(ChargeKeys):
    capacity_kwh: float = Field(ge=0, le=1e9, description="Capacity; 0 for no battery [kWh]")
    final_value: float | None = Field(
        None, description="Worth of the energy stored at the end [currency/kWh]"
    )
    shortfall_cost: float | None = Field(
        None, ge=0, description="Cost of missing soc_final; blank is a hard limit [currency/kWh]"
    )

    def storage_keys(self) -> dict[str, Any]:
        """These keys, as `add_storage` takes them."""
        return {key: getattr(self, key) for key in BatteryKeys.model_fields}
