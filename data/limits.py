"""Sizes beyond which input is refused, all well above real use."""

from setpoint.data.errors import InputError

FILE_BYTES = 200_000_000
CASE_BYTES = 20_000_000
UNPACKED_BYTES = 300_000_000
ROWS = 3_000_000
CELLS = 30_000_000
COLUMNS = 16_384
STEPS = 600_000
DEVICES = 2_000


def check_limit(count: float, limit: int, what: str, where: object = "") -> None:
    """Refuse `count` things called `what` if there are more than `limit`."""
    if count > limit:
        place = f"{where}: " if where else ""
        shown = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
        raise InputError(f"{place}{shown} {what} is above the limit of {limit:,}.")
