"""The keys of a household case."""

from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from setpoint.data.errors import suggest
from setpoint.data.grid import plain
from setpoint.data.horizon import TimeOfDay
from setpoint.data.schema import Section
from setpoint.data.timed import NonNegative, PowerKw, PricePerKwh, TimedCase
from setpoint.models.battery import BatteryKeys

Power = Annotated[float, Field(ge=0, le=1e6)]
Minutes = Annotated[float, Field(gt=0, le=1e6)]

# Chooses one alternative before validating, so that a bad value gets one message and not two.
_shape = Discriminator(lambda value: "[]" if isinstance(value, list | tuple) else "float")
Powers = Annotated[Annotated[Power, Tag("float")] | Annotated[list[Power], Tag("[]")], _shape]
Times = Annotated[Annotated[Minutes, Tag("float")] | Annotated[list[Minutes], Tag("[]")], _shape]


class Run(Section):
    """One uninterrupted use of an appliance."""

    power_kw: Powers | None = Field(
        None, description="Power, or a list with the power of each phase [kW]"
    )
    minutes: Times | None = Field(
        None, description="Duration, or a list with the duration of each phase [min]"
    )
    start: TimeOfDay | None = Field(None, description="A fixed start [HH:MM]")
    earliest: TimeOfDay | None = Field(None, description="Earliest start [HH:MM]")
    latest: TimeOfDay | None = Field(None, description="Latest start [HH:MM]")
    preferred: TimeOfDay | None = Field(
        None, description="The start from which inconvenience is counted [HH:MM]"
    )
    running_minutes: float | None = Field(
        None, ge=0, description="The run is under way at the start, and is this far along [min]"
    )
    done: bool | None = Field(None, description="The window open at the start has had its run")

    def check(self) -> None:
        """Raise ValueError unless the keys describe a whole run."""
        power, minutes = self.power_kw, self.minutes
        if power is None or power == []:
            raise ValueError("power_kw is required.")
        if minutes is None and not isinstance(power, list):
            raise ValueError("give minutes, or always_on = true.")
        phases = len(power) if isinstance(power, list) else 1
        if isinstance(minutes, list) and len(minutes) != phases:
            raise ValueError(f"minutes has {len(minutes)} phases, but power_kw has {phases}.")
        if self.start and (self.earliest or self.latest):
            raise ValueError("give either start, or earliest and latest, not both.")


class Appliance(Run):
    """An appliance with one run a day, or with several that share its keys."""

    name: str = Field(min_length=1, description="Name in the schedule's source.<name> column")
    always_on: bool = Field(False, description="Runs at power_kw in every step")
    after: str | None = Field(None, description="An appliance that must have finished first")
    importance: float = Field(1, ge=0, description="Weight of its shift in the inconvenience")
    run: list[Run] = Field([], description="Several runs a day, each with its own keys")

    @property
    def runs(self) -> list[Run]:
        """Each daily run, with the appliance's keys where it has none of its own."""
        shared = {key: getattr(self, key) for key in Run.model_fields}
        return [
            Run.model_construct(**shared | run.model_dump(exclude_none=True))
            for run in self.run or [Run.model_construct()]
        ]

    @model_validator(mode="after")
    def _check_runs(self) -> Self:
        if self.always_on:
            timing: tuple[str, ...] = (
                "minutes",
                "start",
                "earliest",
                "latest",
                "preferred",
                "after",
                "run",
            )
            timing += ("running_minutes", "done")
            if given := [key for key in timing if getattr(self, key)]:
                raise ValueError(f"an appliance that is always_on takes no {', '.join(given)}.")
            if not isinstance(self.power_kw, float):
                raise ValueError("an appliance that is always_on needs one number as power_kw.")
            return self
        for number, run in enumerate(self.runs, start=1):
            try:
                run.check()
            except ValueError as error:
                raise ValueError(f"in run {number}, {error}" if self.run else error) from None
        if sum(run.running_minutes is not None for run in self.runs) > 1:
            raise ValueError("only one run can be under way. Give running_minutes in that run.")
        return self


class Battery(BatteryKeys):
    power_kw: Power | None = Field(None, description="Most power at the terminals, each way [kW]")
    self_discharge_per_hour: float = Field(0, ge=0, lt=1, description="Share lost [fraction/h]")
    wear_cost: float = Field(0, ge=0, description="Cost of energy out of the terminals [per kWh]")


class Converters(Section):
    """The power management unit (Figure 2)."""

    pv_controller_efficiency: float = Field(1, gt=0, le=1, description="PV to DC [fraction]")
    pv_inverter_efficiency: float = Field(1, gt=0, le=1, description="PV's DC to AC [fraction]")
    battery_inverter_efficiency: float = Field(
        1, gt=0, le=1, description="Battery to AC [fraction]"
    )
    charger_efficiency: float = Field(1, gt=0, le=1, description="Grid to battery [fraction]")
    pv_inverter_kw: Power | None = Field(None, description="Most AC power from PV [kW]")
    battery_inverter_kw: Power | None = Field(None, description="Most AC power from battery [kW]")
    charger_kw: Power | None = Field(None, description="Most grid power into the charger [kW]")
    charger: Literal["variable", "fixed"] = Field(
        "variable", description="A fixed charger draws either nothing or charger_kw"
    )

    @model_validator(mode="after")
    def _check_charger(self) -> Self:
        if self.charger == "fixed" and self.charger_kw is None:
            raise ValueError("a fixed charger needs charger_kw.")
        return self


class Weights(Section):
    """The lambdas of eq. 21."""

    cost: float = Field(1, ge=0, description="Weight of energy and wear cost")
    grid: float = Field(0, ge=0, description="Weight of the energy from the grid [per kWh]")
    inconvenience: float = Field(0, ge=0, description="Weight of the inconvenience")


class Inputs(TimedCase):
    """A home with PV, a battery and a grid connection, and the appliances that they supply."""

    step_minutes: float = Field(10, description="Length of a step [min]")
    price: PricePerKwh = Field(description="Price of energy from the grid [per kWh]")
    pv: Annotated[PowerKw, NonNegative] = Field(
        0, validate_default=True, description="PV output, before the charge controller [kW]"
    )
    grid_limit_kw: Power | None = Field(None, description="Most power from the grid [kW]")
    wiring: Literal["per_appliance", "shared"] = Field(
        "per_appliance", description="Each appliance has its own source, or all share one"
    )
    inconvenience: Literal["absolute", "squared"] = Field(
        "absolute", description="Root of the summed absolute shifts, or of the squared shifts"
    )
    shift_unit_minutes: Minutes = Field(10, description="Unit in which shifts are counted [min]")
    weights: Weights = Field(default_factory=Weights.model_construct)
    converters: Converters = Field(default_factory=Converters.model_construct)
    battery: Battery | None = None
    appliance: list[Appliance] = Field(min_length=1)

    @field_validator("appliance")
    @classmethod
    def _check_names(cls, appliances: list[Appliance]) -> Any:
        names: dict[str, str] = {}
        for appliance in appliances:
            if plain(appliance.name) in names:
                raise ValueError(f"two appliances are named {appliance.name!r}.")
            names[plain(appliance.name)] = appliance.name
        for appliance in appliances:
            if appliance.after is None:
                continue
            if plain(appliance.after) not in names:
                raise ValueError(
                    f"{appliance.name} comes after {appliance.after!r}, but no appliance has that "
                    f"name. {suggest(appliance.after, names.values())}"
                )
            appliance.after = names[plain(appliance.after)]
        try:
            TopologicalSorter({a.name: [a.after] for a in appliances if a.after}).prepare()
        except CycleError as error:
            circle = " after ".join(reversed(error.args[1]))
            raise ValueError(f"the order is circular: {circle}.") from None
        return appliances
