"""The settings of `slp`."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from setpoint.solvers.contract import Options


class SlpOptions(Options):
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "refined": {},
        "paper": {
            "tolerance": 1e-3,
            "move_limits": False,
            "smooth": "on_off",
            "sharpen": False,
            "both_tests": False,
            "polish": 0,
        },
    }

    preset: str = Field("refined", description="paper turns off what the thesis does not have.")
    variant: Literal["penalty", "feasible"] = Field(
        "penalty", description="Algorithm 3 (SLP2), or Algorithm 1 (SLP1) with feasible iterates."
    )
    formulation: Literal["auto", "algebra", "setpoints"] = Field(
        "auto", description="auto takes a continuous model's algebra, and otherwise its set points."
    )
    iterations: int | None = Field(
        None, ge=0, description="Stop after this many: by default 100 on set points, else 1,000."
    )
    tolerance: float = Field(1e-6, gt=0, description="Epsilon of the KKT test (eq. 3.3.1).")
    both_tests: bool = Field(
        True, description="False stops SLP1 only on its step (eq. 5.0.2), and SLP2 on the KKT test."
    )
    radius: float = Field(
        0.1, ge=1e-6, le=1e6, description="The first trust radius, as a share of each range."
    )
    penalty: float | None = Field(
        None, gt=0, le=1e12, description="The first nu; by default small. It rises as needed."
    )
    move_limits: bool = Field(
        True, description="Fit the region to each variable, to valleys and to plateaus."
    )
    smooth: Literal["all", "on_off"] = Field(
        "all", description="Put the sigmoid on every switch, or only on eq. 1.2.4."
    )
    steepness: float = Field(
        20, ge=0, le=1e6, description="The sigmoid's a (eq. 1.2.5); 0 for none."
    )
    sharpen: bool = Field(True, description="Steepen the sigmoid as the trust region shrinks.")
    two_phase: bool = Field(True, description="Optimise first with storage at rest (section 1.4).")
    polish: int = Field(
        30, ge=0, description="Iterations on the algebra, integers held, after the set points."
    )
    random_start: bool = Field(False, description="Without a start, draw one with the seed.")
