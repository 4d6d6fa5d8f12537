"""Local solvers of smooth programs: IPOPT by either of two routes, and SQP."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from types import SimpleNamespace
from typing import Any, Literal, Protocol

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from setpoint.formulations import InputError
from setpoint.formulations.linear import implied_bounds
from setpoint.formulations.program import Program
from setpoint.formulations.smooth import SmoothProgram

Backend = Literal["auto", "cyipopt", "casadi"]
Watch = Callable[[NDArray], object]
"""Sees each iterate, and stops the solver by returning something true."""

IPOPT_SETTINGS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    # By default IPOPT relaxes every limit by 1e-8 of its size, which fails the audit above 100.
    "bound_relax_factor": 0.0,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,
}
# IPOPT's return codes and CasADi's names for them.
ENDINGS = {
    "convergence": (
        0,
        1,
        6,
        "Solve_Succeeded",
        "Solved_To_Acceptable_Level",
        "Feasible_Point_Found",
    ),
    "local infeasibility": (2, "Infeasible_Problem_Detected"),
    "small step": (3, "Search_Direction_Becomes_Too_Small"),
    "divergence": (4, "Diverging_Iterates"),
    "iterations": (-1, "Maximum_Iterations_Exceeded"),
    "too many equalities": (-10, "Not_Enough_Degrees_Of_Freedom"),
    "undefined value": (-13, "Invalid_Number_Detected"),
}


@dataclass(frozen=True)
class LocalPoint:
    """Where a local solver ended. The duals are those of `cost + duals @ rows`."""

    x: NDArray
    row_duals: NDArray
    bound_duals: NDArray
    ending: str
    iterations: int

    def multipliers(self, program: Program) -> dict[str, float]:
        if self.ending != "convergence":
            return {}
        return program.multipliers(-self.row_duals, -self.bound_duals)


class LocalSolver(Protocol):
    """Called with the program that it was built for, or one with other limits."""

    name: str

    def __call__(self, limits: SmoothProgram, x: NDArray, watch: Watch) -> LocalPoint: ...


def ipopt(
    smooth: SmoothProgram, backend: Backend = "casadi", settings: Mapping[str, Any] | None = None
) -> LocalSolver:
    """IPOPT with exact sparse derivatives. `auto` takes cyipopt where it is installed."""
    settings = {**IPOPT_SETTINGS, **(settings or {})}
    if backend == "cyipopt" and not has_cyipopt():
        raise InputError(
            "cyipopt is not installed: install the cyipopt extra, or use backend=casadi."
        )
    if backend != "casadi" and has_cyipopt() and smooth.x.numel():  # it refuses an empty x
        return _InUnits(smooth, lambda scaled: Cyipopt(scaled, settings))
    return _InUnits(smooth, lambda scaled: CasadiSolver("ipopt", scaled, {"ipopt": settings}))


class _InUnits:
    """A local solver that sees its program scaled. Points and multipliers are mapped back."""

    def __init__(
        self, smooth: SmoothProgram, build: Callable[[SmoothProgram], LocalSolver]
    ) -> None:
        self._scaled, self._scaling = smooth.scaled(), smooth.scaling
        self._solver = build(self._scaled)
        self.name = self._solver.name

    def __call__(self, limits: SmoothProgram, x: NDArray, watch: Watch) -> LocalPoint:
        s = self._scaling
        if s is None or s.changes_nothing:
            return self._solver(limits, x, watch)
        scaled = self._scaled.with_limits_of(limits, s)
        end = self._solver(scaled, x / s.columns, lambda z: watch(z * s.columns))
        duals = end.row_duals * s.cost / s.rows, end.bound_duals * s.cost / s.columns
        return LocalPoint(end.x * s.columns, *duals, end.ending, end.iterations)


class Sqp:
    """CasADi's line-search SQP, with the exact Hessian made convex, or BFGS, and QPs from PIQP."""

    name = "sqp"

    def __init__(self, iterations: int, *, bfgs: bool = False) -> None:
        exact = {"convexify_strategy": "eigen-clip", "convexify_margin": 1e-5}
        secant = {"hessian_approximation": "limited-memory", "lbfgs_memory": iterations + 1}
        self._settings = {
            "max_iter": iterations,
            "max_iter_ls": 20,
            "tol_pr": 1e-8,
            "elastic_mode": True,
            **(secant if bfgs else exact),
            "max_iter_eig": 100_000,
            "qpsol": "piqp",
            "qpsol_options": {"error_on_fail": False},
            **dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
        }

    def __call__(self, limits: SmoothProgram, x: NDArray, watch: Watch) -> LocalPoint:
        # PIQP prints a warning in every iteration if a row has no limit, so those are left out.
        kept = np.flatnonzero(np.isfinite(limits.row_lower) | np.isfinite(limits.row_upper))
        limited = replace(
            limits,
            rows=limits.rows[kept.tolist(), 0],
            row_lower=limits.row_lower[kept],
            row_upper=limits.row_upper[kept],
            scaling=limits.scaling and replace(limits.scaling, rows=limits.scaling.rows[kept]),
        )
        solver = _InUnits(limited, lambda scaled: CasadiSolver("sqpmethod", scaled, self._settings))
        end = solver(limited, x, watch)
        row_duals = np.zeros(len(limits.row_lower))
        row_duals[kept] = end.row_duals
        return replace(end, row_duals=row_duals)


@cache
def has_cyipopt() -> bool:
    try:
        import cyipopt  # noqa: F401
    except ImportError:
        return False
    return True


@cache
def load_libraries() -> None:
    """Load IPOPT before a fork, so that each process need not."""
    ca.has_nlpsol("ipopt")
    has_cyipopt()


def with_integers_fixed(program: Program, x: NDArray) -> SmoothProgram:
    """The smooth program with its integers as in `x`, and without what that leaves constant."""
    smooth, whole = program.smooth, program.tidy(x)
    fixed = replace(
        program.linear,
        lower=np.where(program.integer, whole, program.lower),
        upper=np.where(program.integer, whole, program.upper),
    )
    low, high = implied_bounds(fixed, rounds=3)
    pinned = np.flatnonzero(high - low <= 1e-9 * program.scaling.columns)
    lower, upper = smooth.lower.copy(), smooth.upper.copy()
    lower[pinned] = upper[pinned] = low[pinned]
    rows, columns = smooth.pattern
    idle = np.bincount(rows, (lower < upper)[columns], len(smooth.row_lower)) == 0
    return replace(
        smooth,
        lower=lower,
        upper=upper,
        row_lower=np.where(idle, -np.inf, smooth.row_lower),
        row_upper=np.where(idle, np.inf, smooth.row_upper),
    )


def _ending(status: int | str) -> str:
    return next((name for name, codes in ENDINGS.items() if status in codes), "solver failure")


class _Iterates(ca.Callback):
    """Passes CasADi's iterates to `watch`."""

    def __init__(self) -> None:
        super().__init__()
        self.size = 0
        self.watch: Watch = lambda x: False

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, k: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self.size) if ca.nlpsol_out(k) == "x" else ca.Sparsity(0, 0)

    def eval(self, arguments: list[ca.DM]) -> list[int]:
        return [1 if self.watch(arguments[0].full().ravel()) else 0]


class CasadiSolver:
    name = "casadi"

    def __init__(self, plugin: str, smooth: SmoothProgram, settings: Mapping[str, Any]) -> None:
        self._iterates = _Iterates()
        self._iterates.size = smooth.x.numel()
        self._iterates.construct("iterates", {})
        common = {
            "print_time": False,
            "show_eval_warnings": False,
            "inputs_check": False,
            "error_on_fail": False,
            "calc_lam_p": False,
            "iteration_callback": self._iterates,
        }
        self._solver = ca.nlpsol("local", plugin, smooth.nlp, {**common, **settings})

    def __call__(self, limits: SmoothProgram, x: NDArray, watch: Watch) -> LocalPoint:
        self._iterates.watch = watch
        end = self._solver(
            x0=x, lbx=limits.lower, ubx=limits.upper, lbg=limits.row_lower, ubg=limits.row_upper
        )
        try:
            stats = self._solver.stats()
        except RuntimeError:  # sqpmethod leaves its status unset when it gives up midway
            stats = {"success": False, "return_status": ""}
        x, row_duals, bound_duals = (end[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
        ending = "convergence" if stats["success"] else _ending(stats["return_status"])
        return LocalPoint(x, row_duals, bound_duals, ending, max(0, stats.get("iter_count", 0)))


class Cyipopt:
    name = "cyipopt"

    def __init__(self, smooth: SmoothProgram, settings: Mapping[str, Any]) -> None:
        self._settings = settings
        x, cost, rows = smooth.x, smooth.cost, smooth.rows
        weight, duals = ca.SX.sym("weight"), ca.SX.sym("duals", rows.numel())
        jacobian = ca.jacobian(rows, x)
        hessian = ca.tril(ca.hessian(weight * cost + ca.dot(duals, rows), x)[0])
        self._cost = _numeric([x], cost)
        self._derivatives = {
            "gradient": _numeric([x], ca.densify(ca.gradient(cost, x))),
            "constraints": _numeric([x], rows),
            "jacobian": _numeric([x], jacobian),
            "hessian": _numeric([x, duals, weight], hessian),
            "jacobianstructure": lambda: np.array(jacobian.sparsity().get_triplet(), dtype=int),
            "hessianstructure": lambda: np.array(hessian.sparsity().get_triplet(), dtype=int),
        }

    def __call__(self, limits: SmoothProgram, x: NDArray, watch: Watch) -> LocalPoint:
        import cyipopt

        latest, iterations = x, 0

        def objective(x: NDArray) -> float:
            nonlocal latest
            latest = x.copy()
            return float(self._cost(x)[0])

        def intermediate(mode: int, iteration: int, *_: Any) -> bool:
            nonlocal iterations
            iterations = iteration
            return not watch(latest)

        callbacks = SimpleNamespace(
            objective=objective, intermediate=intermediate, **self._derivatives
        )
        problem = cyipopt.Problem(
            len(x),
            len(limits.row_lower),
            callbacks,
            *(limits.lower, limits.upper, limits.row_lower, limits.row_upper),
        )
        for key, value in self._settings.items():
            problem.add_option(key, value)
        x, end = problem.solve(x)
        bound_duals = end["mult_x_U"] - end["mult_x_L"]
        return LocalPoint(x, end["mult_g"], bound_duals, _ending(end["status"]), iterations)


def _numeric(inputs: list[ca.SX], output: ca.SX) -> Callable[..., NDArray]:
    """A function that gives the nonzeros of `output`."""
    function = ca.Function("numeric", inputs, [output])
    return lambda *values: np.array(function(*values).nonzeros())
