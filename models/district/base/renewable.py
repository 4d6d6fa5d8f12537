"""A source that follows the weather and can be curtailed."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pydantic import Field

from setpoint.data.timed import NonNegative, PowerKw
from setpoint.formulations.blocks.parameters import editable
from setpoint.formulations.blocks.storage import supply_preference
from setpoint.models.district.base.device import Columns, Control, NamedDevice
from setpoint.models.district.base.sharing import Sharing
from setpoint.models.district.simulation import SiteSimulation
from setpoint.models.district.site import ELECTRICITY, Site


class Renewable(NamedDevice):
    supplies: ClassVar[dict[str, str]] = {ELECTRICITY: "power_kw"}
    setting: ClassVar[str | None] = "power_kw"
    driver: ClassVar[str]
    """The weather series from which the available power is worked out."""

    power_kw: Annotated[PowerKw, NonNegative] | None = Field(
        None, description="Available power, if it is not worked out from the weather [kW]."
    )
    rated_kw: float | None = Field(
        None, ge=0, description="Rated power, which also limits power_kw [kW]."
    )
    curtailable: bool = Field(True, description="Whether output can be turned down.")
    incentives: bool = Field(True, description="Whether it earns the grid's incentives.")

    def from_weather(self, case: Any) -> NDArray:
        """The available power in each step."""
        raise NotImplementedError

    def check(self, case: Any) -> None:
        if self.power_kw is not None:
            if getattr(self, self.driver) is not None:
                raise ValueError(f"give power_kw or {self.driver}, not both.")
        elif case.weather_at(self, self.driver) is None:
            raise ValueError(
                f"give power_kw, or rated_kw with {self.driver} (here or under [weather])."
            )
        else:
            self.from_weather(case)

    def build(self, b: Any, site: Site) -> None:
        available = self.from_weather(site.case) if self.power_kw is None else self.power_kw
        if self.power_kw is not None and self.rated_kw is not None:
            available = np.minimum(available, self.rated_kw)
        b.available_kw = site.series(available, "Power that the weather allows [kW].")
        b.rated_kw = editable(max(self.rated_kw or 0, float(np.max(available))), "Rating [kW].")
        share = "at most what" if self.curtailable else "not curtailable, so all that"
        b.power_kw = pyo.Var(
            site.steps,
            bounds=lambda b, t: (0 if self.curtailable else b.available_kw[t], b.available_kw[t]),
            doc=f"Output, {share} the weather allows [kW] (eq. 1.1.2).",
        )

    def preference(self, b: Any, hours: float) -> Iterable[tuple[Any, float]]:
        return supply_preference(b.power_kw, hours)

    def details(self, b: Any) -> Columns:
        curtailed = {t: b.available_kw[t] - power for t, power in b.power_kw.items()}
        return {"available_kw": b.available_kw, "curtailed_kw": curtailed}

    def control(self, b: Any, sim: SiteSimulation) -> Control:
        return _Uncurtailed(self, b, sim)


class _Uncurtailed(Sharing):
    def asked(self, t: int) -> Any:
        return max(self.rated, self.var[t].ub) * self.setpoints[t]

    def by_rule(self, t: int, unmet: float) -> float:
        return self.var[t].ub
