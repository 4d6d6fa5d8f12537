"""Three public benchmarks, as stated in the mintOC library."""

import casadi as ca

from setpoint.formulations.switched import SwitchedSystem


def fishing(switches: int) -> SwitchedSystem:
    """Lotka-Volterra fishing: bring prey and predators to their steady state."""
    system = SwitchedSystem(modes=["rest", "fish"], horizon=12, switches=switches)
    w = system.control("effort", [0, 1])
    x = system.state("prey", initial=0.5)
    y = system.state("predators", initial=0.7)
    system.rate["prey"] = x - x * y - 0.4 * x * w
    system.rate["predators"] = -y + x * y - 0.2 * y * w
    system.running_cost["deviation"] = (x - 1) ** 2 + (y - 1) ** 2
    return system


def three_tank(switches: int) -> SwitchedSystem:
    """Three tanks in a row: hold the second and third at level 3."""
    system = SwitchedSystem(modes=["low", "high", "bypass"], horizon=12, switches=switches)
    q = system.control("inflow", [1, 2, 0])
    r = system.control("bypass", [0, 0, 1])
    a, b, c = (system.state(f"level_{tank}", initial=2) for tank in (1, 2, 3))

    def outflow(level: ca.SX) -> ca.SX:
        return ca.sqrt(ca.fmax(level, 1e-12))  # a tank that has run dry gives nothing

    s = r * outflow(0.8 * a)
    system.rate["level_1"] = q - outflow(a) - s
    system.rate["level_2"] = outflow(a) - outflow(b)
    system.rate["level_3"] = outflow(b) - outflow(c) + s
    system.running_cost["deviation"] = 2 * (b - 3) ** 2 + (c - 3) ** 2
    return system


def f8(switches: int) -> SwitchedSystem:
    """The F-8 aircraft: recover level flight in the least time, at most 10 s."""
    system = SwitchedSystem(
        modes=["positive", "negative"], horizon=(0, 10), switches=switches, time_unit="s"
    )
    w = system.control("tail_deflection", [0.05236, -0.05236])
    a = system.state("angle_of_attack", initial=0.4655, final=0)
    b = system.state("pitch", initial=0, final=0)
    c = system.state("pitch_rate", initial=0, final=0)
    system.rate["angle_of_attack"] = (
        -0.877 * a + c - 0.088 * a * c + 0.47 * a**2 - 0.019 * b**2 - a**2 * c + 3.846 * a**3
        - 0.215 * w + 0.28 * a**2 * w + 0.47 * a * w**2 + 0.63 * w**3
    )  # fmt: skip
    system.rate["pitch"] = c
    system.rate["pitch_rate"] = (
        -4.208 * a - 0.396 * c - 0.47 * a**2 - 3.564 * a**3
        - 20.967 * w + 6.265 * a**2 * w + 46 * a * w**2 + 61.4 * w**3
    )  # fmt: skip
    system.terminal_cost["time"] = system.time
    return system
