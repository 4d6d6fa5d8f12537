"""Which options a dispatch model was built with.

The model keeps a list of them, since a user may add a component of any name, such as `storage`.
"""

from typing import Any


def uses(m: Any, option: str) -> bool:
    return option in m.dispatch_options


def blocks(m: Any, option: str) -> dict[str, Any]:
    """An option's blocks by name: none if the case does not use it."""
    return dict(m.component(option).items()) if uses(m, option) else {}
