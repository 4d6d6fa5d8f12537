import os
import platform
import shutil
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import setpoint
from setpoint.formulations.clock import give_up_when
from setpoint.formulations.fitness import kernel
from setpoint.formulations.fitness.kernel import Kernel, source

SPECIAL = [0.0, -0.0, 1, -1, 0.5, -0.5, 2, -2.5, 3, np.pi, -np.pi / 2, 1e-310, 99_999.9, 1e5 + 1]
SPECIAL += [2.0**52 - 0.5, -(2.0**53), 1e22, -1e300, np.inf, -np.inf, np.nan]
BINARY = "ADD SUB MUL DIV LT LE EQ NE AND OR IF_ELSE_ZERO COPYSIGN FMIN FMAX POW CONSTPOW FMOD"
BINARY = {getattr(ca, f"OP_{name}") for name in f"{BINARY} REMAINDER ATAN2 HYPOT".split()}


def every_operation():
    x = ca.SX.sym("x", 2)
    outputs = [
        ca.SX.binary(op, x[0], x[1]) if op in BINARY else ca.SX.unary(op, x[0])
        for op in source.TEMPLATES
    ]
    for number in (0.25, np.inf, np.nan):
        outputs += [ca.fmin(x[0], number), ca.fmax(number, x[1])]
    return ca.Function("all", [x], [ca.vertcat(*outputs, ca.if_else(x[0], x[1], 7), x[1], 3, 0)])


def reference(function, rows):
    return function.map(len(rows))(rows.T).full().T


def compilers():
    yield None
    yield "no-such-compiler"
    yield from filter(shutil.which, ["clang"])
    if platform.machine() == "x86_64":
        yield "cc -march=x86-64"
        if np._core._multiarray_umath.__cpu_features__["AVX"]:
            yield "cc -march=sandybridge"


@pytest.mark.parametrize("compiler", list(compilers()))
def test_every_operation_matches_casadi(compiler, monkeypatch):
    if compiler:
        monkeypatch.setenv("CC", compiler)
    function, rng = every_operation(), np.random.default_rng(0)
    scattered = rng.normal(size=(3000, 2)) * 10.0 ** rng.integers(-3, 7, size=(3000, 2))
    rows = np.vstack([[(a, b) for a in SPECIAL for b in SPECIAL], scattered])
    compiled = Kernel(function)
    assert compiled.compiled == (compiler != "no-such-compiler"), compiled.description
    np.testing.assert_allclose(compiled(rows), reference(function, rows), rtol=2e-15, atol=0)


def test_sine_keeps_its_digits_near_its_zeros():
    x = ca.SX.sym("x")
    rows = (np.arange(-60_000, 60_000, 7) * np.pi / 2)[:, None]
    found = Kernel(ca.Function("f", [x], [ca.vertcat(ca.sin(x), ca.cos(x))]))(rows)
    np.testing.assert_allclose(found, np.hstack([np.sin(rows), np.cos(rows)]), rtol=1e-13)


@pytest.fixture(scope="module")
def long_function():
    """Random operations on earlier values, so that many cross between chunks and files."""
    rng, x = np.random.default_rng(1), ca.SX.sym("x", 13)
    operations = [ca.plus, ca.minus, ca.fmin, ca.fmax, lambda a, b: ca.if_else(a < b, a / 3, -b)]
    values = x.nonzeros()
    for _ in range(2200):
        a, b = rng.integers(len(values), size=2)
        values.append(operations[rng.integers(5)](values[a], values[b] + rng.normal()))
    function = ca.Function("long", [x], [ca.vertcat(sum(values), *values[::100])])
    assert len(source.emit(function).sources) > 2
    return function, Kernel(function)


@settings(deadline=None, derandomize=True, database=None, max_examples=40)
@given(count=st.integers(1, 70) | st.integers(1000, 1100), seed=st.integers(0, 99))
@pytest.mark.slow
def test_any_population_size_matches_exactly(long_function, count, seed):
    function, compiled = long_function
    assert 1000 * function.n_instructions() > 2 * kernel.WORK_PER_THREAD  # threads take part
    rows = np.random.default_rng(seed).normal(size=(count, 26))[:, ::2]
    rows[count // 2, seed % 13] = np.nan
    np.testing.assert_array_equal(compiled(rows), reference(function, rows))


def test_empty_population_and_wrong_width(long_function):
    assert long_function[1](np.empty((0, 13))).shape[0] == 0
    with pytest.raises(ValueError, match="13 values"):
        long_function[1](np.ones((4, 12)))


def test_operation_without_a_vector_form_is_interpreted():
    x = ca.SX.sym("x")
    fallback = Kernel(ca.Function("f", [x], [ca.erfinv(x)]))
    assert "interpreter" in fallback.description
    assert fallback(np.array([[0.5]]))[0, 0] == pytest.approx(0.4769362762)


def test_new_numbers_need_no_new_code_and_names_stay_out():
    x = ca.SX.sym('*/ "evil"')
    first, second = (source.emit(ca.Function("f", [x], [k * ca.sin(x)])) for k in (3.0, 5.0))
    assert first.sources == second.sources
    assert (first.constants, second.constants) == ([3.0], [5.0])
    assert "evil" not in "".join(first.sources)


def test_result_says_when_there_is_no_compiler(monkeypatch):
    fast = setpoint.solve("eld6", "de", iterations=30)
    monkeypatch.setenv("CC", "no-such-compiler")
    slow = setpoint.solve("eld6", "de", iterations=30)
    assert fast.details["kernel"].startswith("compiled")
    assert slow.details["kernel"] == "CasADi's interpreter (no C compiler was found)"
    assert slow.objective == fast.objective


PROGRAM = """
import casadi as ca, numpy as np
from setpoint.formulations.fitness.kernel import Kernel
x = ca.SX.sym("x")
kernel = Kernel(ca.Function("f", [x], [x * x + 1]))
print(kernel.compiled, kernel(np.array([[3.0]]))[0, 0])
"""


@pytest.mark.slow
def test_concurrent_processes_share_a_cache(tmp_path):
    environment = {**os.environ, "SETPOINT_CACHE": str(tmp_path)}
    command = [sys.executable, "-c", PROGRAM]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) for _ in "abc"]
    assert [p.communicate()[0].strip() for p in processes] == [b"True 10.0"] * 3
    assert [path.suffix for path in tmp_path.iterdir()] == [".so"]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:900], lambda b: b[:5000] + b"\xcc" * 9 + b[5009:]]
)
def test_damaged_cache_file_is_rebuilt(damage, tmp_path, monkeypatch):
    monkeypatch.setenv("SETPOINT_CACHE", str(tmp_path))
    x = ca.SX.sym("x")
    function = ca.Function("f", [x], [x * x + 1])
    running = Kernel(function)
    (entry,) = tmp_path.iterdir()
    broken = damage(entry.read_bytes())
    entry.write_bytes(broken)
    monkeypatch.setattr(kernel.build, "_loaded", {})
    for each in (running, Kernel(function)):
        assert each.compiled and each(np.array([[3.0]])) == 10
    assert entry.read_bytes() != broken


def test_unusable_cache_folder_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SETPOINT_CACHE", str(tmp_path / "file" / "cache"))
    x = ca.SX.sym("x")
    assert Kernel(ca.Function("f", [x], [x - 1])).compiled


def test_solves_too_short_to_compile_finish_the_build_in_turn(tmp_path, monkeypatch):
    monkeypatch.setenv("SETPOINT_CACHE", str(tmp_path))
    monkeypatch.setenv("SETPOINT_THREADS", "1")
    x = ca.SX.sym("x")
    kernels = []
    for _ in range(2):  # each has time for one of the two files
        with give_up_when(iter([False, True]).__next__):
            kernels.append(Kernel(ca.Function("f", [x], [x + 1])))
    assert "1 of 2 files" in kernels[0].description and kernels[1].compiled
    assert [each(np.array([[3.0]])) for each in kernels] == [4, 4]
    assert [path.suffix for path in tmp_path.iterdir()] == [".so"]
