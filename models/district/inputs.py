"""The keys of a district case. Each kind of device declares its own, in its file."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Self

from numpy.typing import NDArray
from pydantic import Field, create_model, model_validator

from setpoint.data import limits
from setpoint.data.schema import Section
from setpoint.data.timed import Irradiance, NonNegative, Speed, Temperature, TimedCase
from setpoint.models.district.base.device import Device, NamedDevice
from setpoint.models.district.devices import KINDS, kinds_for
from setpoint.models.district.devices.grid import Grid
from setpoint.models.district.site import COLD, HEAT


class Weather(Section):
    """The weather for every device that does not give its own."""

    temperature: Temperature | None = Field(None, description="Outdoor temperature [°C].")
    irradiance: Irradiance | None = Field(None, description="Irradiance on the panels [W/m2].")
    wind_speed: Annotated[Speed, NonNegative] | None = Field(
        None, description="Wind speed at the hub [m/s]."
    )


class Common(TimedCase):
    """What all devices share."""

    kinds: ClassVar[dict[str, type[NamedDevice]]] = {}
    """The kinds of device that the case may list, in their order of dispatch."""

    step_minutes: float = Field(15, gt=0, description="Length of a step [min].")
    grid: Grid
    weather: Weather | None = None

    @property
    def devices(self) -> list[Device]:
        """Every device, in the order in which they take their set points."""
        return [*(device for key in self.kinds for device in getattr(self, key)), self.grid]

    def __reduce__(self) -> tuple[Any, ...]:
        """A schema with a user's own kinds exists only in this process, so its kinds travel."""
        return _empty, (self.kinds,), self.__getstate__()

    def weather_at(self, device: Device, key: str) -> NDArray | None:
        """A weather series: the device's own, else the common one."""
        own = getattr(device, key)
        return getattr(self.weather, key, None) if own is None else own

    @model_validator(mode="after")
    def _check_devices(self) -> Self:
        limits.check_limit(len(self.devices), limits.DEVICES, "devices")
        named: dict[str, Device] = {}
        for device in self.devices[:-1]:
            twin = named.setdefault(device.name.lower(), device)
            if twin is not device:
                raise ValueError(
                    f"a {twin.key} and a {device.key} are both named {device.name!r}. "
                    "Give each device its own name."
                )
            try:
                device.check(self)
            except ValueError as error:
                raise ValueError(f"{device.key}.{device.name}: {error}") from None
            for network in {HEAT, COLD}.intersection(device.draws):
                self._check_supplied(device, network)
        return self

    def _check_supplied(self, device: Device, network: str) -> None:
        if not any(network in other.supplies for other in self.devices):
            sources = ", ".join(key for key, kind in self.kinds.items() if network in kind.supplies)
            raise ValueError(
                f"{device.key}.{device.name} needs {network}, but nothing supplies it. "
                f"Add one of: {sources}."
            )


def _schema(kinds: dict[str, type[NamedDevice]]) -> type[Common]:
    tables: dict[str, Any] = {
        key: (list[kind], Field([], description=kind.__doc__))  # type: ignore[valid-type]
        for key, kind in kinds.items()
    }
    schema = create_model("Inputs", __base__=Common, __module__=__name__, **tables)
    schema.kinds = kinds
    return schema


Inputs = _schema(KINDS)


def _empty(kinds: dict[str, type[NamedDevice]]) -> Common:
    schema = Inputs if kinds == KINDS else _schema(kinds)
    return schema.__new__(schema)


def inputs_for(keys: Iterable[str]) -> type[Common]:
    """The schema of a case that may list kinds of device defined outside the package."""
    kinds = kinds_for({key.strip().lower() for key in keys} - Inputs.model_fields.keys())
    return Inputs if len(kinds) == len(KINDS) else _schema(kinds)
