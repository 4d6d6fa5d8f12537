"""The keys of a switched case."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from setpoint.data.case_file import BUNDLED
from setpoint.data.schema import Section
from setpoint.data.timed import NonNegative, PowerKw, TimedCase

STAND_IN = BUNDLED / "hybrid-power" / "synthetic_profile.csv"
RULES = ("min_dwell", "max_dwell", "transitions", "initial_mode")


class Battery(Section):
    """The battery bank of `hybrid-power`."""

    initial_kwh: float = Field(80, description="C0, the charge at the start [kWh]")
    final_kwh: float = Field(80, description="Cf, the exact charge at the end [kWh]")
    min_kwh: float = Field(20, ge=0, description="Cmin [kWh]")
    max_kwh: float = Field(100, gt=0, description="Cmax [kWh]")
    target_kwh: float = Field(80, ge=0, description="K4, the charge that costs no wear [kWh]")
    charge_constant_kwh: float = Field(250, gt=0, description="K1; less loses more [kWh]")
    discharge_factor: float = Field(1.4, gt=0, description="K2, charge spent per kWh given")

    @model_validator(mode="after")
    def _within_band(self) -> Self:
        for key in ("initial_kwh", "final_kwh"):
            if not self.min_kwh <= getattr(self, key) <= self.max_kwh:
                raise ValueError(
                    f"{key} {getattr(self, key):g} is outside min_kwh {self.min_kwh:g} to max_kwh "
                    f"{self.max_kwh:g}, which must hold at every moment. Widen the band."
                )
        return self


class Weights(Section):
    """The weights of equation 14."""

    fuel: float = Field(1, ge=0, description="Alpha, on the generator's running cost")
    battery: float = Field(0.01, ge=0, description="Beta, on the squared distance from the target")
    switching: float = Field(10, ge=0, description="Gamma, on short runs")


class Inputs(TimedCase):
    """A bundled system and the rules on its plans. The keys from `load` on are `hybrid-power`'s."""

    system: Literal["hybrid-power", "fishing", "three-tank", "f8"] = Field(
        description="The bundled system"
    )
    switches: int = Field(ge=0, description="The most changes of mode")
    min_dwell: NonNegativeFloat | list[NonNegativeFloat] = Field(
        0, description="Shortest stay in a mode, or one for each mode [the system's time unit]"
    )
    max_dwell: NonNegativeFloat | list[NonNegativeFloat] | None = Field(
        None, description="Longest stay in a mode, or one for each mode [the system's time unit]"
    )
    transitions: list[tuple[int, int]] | None = Field(
        None, description="The allowed [from, to] pairs of modes, which count from 1"
    )
    initial_mode: int | None = Field(None, description="The mode in which a plan must begin")

    load: Annotated[PowerKw, NonNegative] | None = Field(None, description="Demand [kW]")
    pv: Annotated[PowerKw, NonNegative] | None = Field(None, description="PV output [kW]")
    interpolation: Literal["linear", "hold"] = Field(
        "linear", description="How load and PV run between the beginnings of steps"
    )
    generator_kw: list[NonNegativeFloat] = Field(
        [0, 8, 12, 16, 20], min_length=1, description="The output in each mode [kW]"
    )
    inverter_efficiency: float = Field(0.9, gt=0, le=1, description="K3")
    battery: Battery = Field(default_factory=lambda: Battery.model_validate({}))
    weights: Weights = Field(default_factory=lambda: Weights.model_validate({}))

    @model_validator(mode="before")
    @classmethod
    def _stand_in_profile(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and values.get("system") == "hybrid-power":
            given = {str(key).strip().lower() for key in values}
            missing = () if "load" in given else {"load", "pv"} - given
            return {
                **values,
                **{k: {"file": STAND_IN, "column": k, "repeat": True} for k in missing},
            }
        return values

    @model_validator(mode="after")
    def _keys_fit_system(self) -> Self:
        common = {"model", "description", "system", "switches", *RULES}
        if self.system != "hybrid-power" and (unused := sorted(self.model_fields_set - common)):
            raise ValueError(f"{unused[0]} is a key of hybrid-power only, not of {self.system}.")
        if len(set(self.generator_kw)) < len(self.generator_kw) or not max(self.generator_kw):
            raise ValueError("generator_kw must hold different levels, at least one above 0.")
        return self

    def samples(self, series: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Hours and values. The last step leads back to the first value, which keeps the energy."""
        values = np.zeros(self.horizon.steps) if series is None else series
        return np.linspace(0, self.horizon.hours, len(values) + 1), np.append(values, values[0])
