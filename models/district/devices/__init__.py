"""The kinds of device. Each file here defines one, and is found without being listed anywhere."""

import importlib
import pkgutil
from collections.abc import Collection

from setpoint.models.district.base.device import DEFINED, NamedDevice

OTHERS = "any other kind"
ORDER_OF_DISPATCH = (
    *("cold_load", "heat_load", "load", "cycle", "interruptible", "flexible", "ev", "building"),
    *("generator", "pv", "wind", "battery", "inverter"),
    *("chp", "chiller", "heat_pump", "resistance", "absorption_chiller", OTHERS),
    *("boiler", "heat_dump", "cold_tank", "hot_tank"),
)
"""Devices take their set points in this order, and then the grid. A network's last balances it."""


def _place(kind: type[NamedDevice]) -> tuple[int, str]:
    """A kind that is not listed goes with the one that it extends, or else with the others."""
    keys = [vars(parent).get("key") for parent in kind.__mro__]
    listed = next((key for key in keys if key in ORDER_OF_DISPATCH), OTHERS)
    return ORDER_OF_DISPATCH.index(listed), kind.key


def _kinds() -> dict[str, type[NamedDevice]]:
    found = [
        kind
        for module in pkgutil.iter_modules(__path__)
        for kind in vars(importlib.import_module(f"{__name__}.{module.name}")).values()
        if isinstance(kind, type) and issubclass(kind, NamedDevice) and "key" in vars(kind)
    ]
    return {kind.key: kind for kind in sorted(found, key=_place)}


KINDS = _kinds()
"""The kinds that a case lists as `[[key]]`, in their order of dispatch."""


def kinds_for(keys: Collection[str]) -> dict[str, type[NamedDevice]]:
    """`KINDS`, and for each of the keys the class that was last defined with it, if any."""
    found = KINDS | {key: DEFINED[key] for key in keys if key in DEFINED}
    return dict(sorted(found.items(), key=lambda item: _place(item[1])))
