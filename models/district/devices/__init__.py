"""The kinds of device. Each file here defines one, and is found without being listed anywhere."""

import importlib
import pkgutil

from setpoint.models.district.base.device import NamedDevice


def _kinds() -> dict[str, type[NamedDevice]]:
    found = [
        kind
        for module in pkgutil.iter_modules(__path__)
        for kind in vars(importlib.import_module(f"{__name__}.{module.name}")).values()
        if isinstance(kind, type) and issubclass(kind, NamedDevice) and "key" in vars(kind)
    ]
    return {kind.key: kind for kind in sorted(found, key=lambda kind: (kind.rank, kind.key))}


KINDS = _kinds()
"""The kinds that a case lists as `[[key]]`, in the order in which they take their set points."""
