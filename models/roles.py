"""What some components of a timed model stand for, which its algebra does not say."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Roles:
    """Components by their local names. A name stands for that component in every block."""

    balances: Mapping[str, str] = field(default_factory=dict)
    """Rows of supply against demand in each step, and the column of their marginal price."""
    uncertain: tuple[str, ...] = ()
    """Parameters that follow loads and weather, and so are forecast in a backtest."""
    targets: tuple[str, ...] = ()
    """Constraints that give way first when not all can be kept."""
    grid: tuple[str, ...] = ()
    """Variables that are first to take up a forecast error."""
    set_points: tuple[str, ...] = ()
    """Variables that follow a plan, besides those in the balances."""
