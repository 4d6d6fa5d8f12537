"""C source from a CasADi function's instruction list. No name from the model enters it."""

from dataclasses import dataclass
from pathlib import Path

import casadi as ca

from setpoint.formulations.fitness.kernel.build import CannotCompile

CHUNK = 250
"""Operations per C function: compile time is superlinear in a function's length."""
CHUNKS_PER_FILE = 12
"""Files compile side by side, and bound the compiler's memory."""

_LIBM_UNARY = "exp log log1p expm1 tan asin acos atan sinh cosh tanh asinh acosh atanh erf"
_LIBM_BINARY = "pow fmod remainder atan2 hypot"
TEMPLATES = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "ALL(1.0) / {0}",
    ca.OP_LT: "TRUTH({0} < {1})",
    ca.OP_LE: "TRUTH({0} <= {1})",
    ca.OP_EQ: "TRUTH({0} == {1})",
    ca.OP_NE: "TRUTH({0} != {1})",
    ca.OP_NOT: "TRUTH({0} == ZERO)",
    ca.OP_AND: "TRUTH(({0} != ZERO) & ({1} != ZERO))",
    ca.OP_OR: "TRUTH(({0} != ZERO) | ({1} != ZERO))",
    ca.OP_IF_ELSE_ZERO: "KEEP({0} != ZERO, {1})",
    ca.OP_FABS: "ABS({0})",
    ca.OP_COPYSIGN: "COPYSIGN({0}, {1})",
    ca.OP_FMIN: "MIN({0}, {1})",
    ca.OP_FMAX: "MAX({0}, {1})",
    ca.OP_SIGN: "v_sign({0})",
    ca.OP_SQRT: "v_sqrt({0})",
    ca.OP_FLOOR: "v_floor({0})",
    ca.OP_CEIL: "-v_floor(-{0})",
    ca.OP_SIN: "v_sin({0})",
    ca.OP_COS: "v_cos({0})",
    ca.OP_CONSTPOW: "each2(pow, {0}, {1})",
    **{getattr(ca, f"OP_{f.upper()}"): f"each({f}, {{0}})" for f in _LIBM_UNARY.split()},
    **{getattr(ca, f"OP_{f.upper()}"): f"each2({f}, {{0}}, {{1}})" for f in _LIBM_BINARY.split()},
}
# Against a number that is not NaN, one instruction gives fmin's and fmax's answer.
AGAINST_NUMBER = {ca.OP_FMIN: "v_lesser({0}, {1})", ca.OP_FMAX: "v_greater({0}, {1})"}
SIGNATURE = "void chunk{}(const double *restrict c, const vec *restrict x, vec *restrict w, vec *restrict y)"  # fmt: skip  # noqa: E501


@dataclass(frozen=True)
class Code:
    """C files, and the numbers they read at run time, so that new data needs no new compile."""

    sources: list[str]
    constants: list[float]


@dataclass
class _Value:
    """An operand. A computed one is a local of its chunk, saved in its slot if used beyond it."""

    text: str
    chunk: int | None = None
    slot: int = 0
    saved: bool = False
    is_number: bool = False

    def read(self, chunk: int) -> str:
        if self.chunk is None or self.chunk == chunk:
            return self.text
        self.saved = True
        return f"w[{self.slot}]"


def emit(function: ca.Function) -> Code:
    """Translate a function of one dense input and one dense output."""
    held: dict[int, _Value] = {}
    constants: list[float] = []
    statements: list[tuple[str, _Value | None]] = []
    for k in range(function.n_instructions()):
        op, chunk = function.instruction_id(k), len(statements) // CHUNK
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_INPUT:
            held[targets[0]] = _Value(f"x[{sources[1]}]")
        elif op == ca.OP_CONST:
            number = function.instruction_constant(k)
            held[targets[0]] = _Value(f"ALL(c[{len(constants)}])", is_number=number == number)
            constants.append(number)
        elif op == ca.OP_OUTPUT:
            statements.append((f"y[{targets[1]}] = {held[sources[0]].read(chunk)};", None))
        elif op in TEMPLATES:
            operands, template = [held[source] for source in sources], TEMPLATES[op]
            if op in AGAINST_NUMBER and any(operand.is_number for operand in operands):
                operands.sort(key=lambda operand: operand.is_number)
                template = AGAINST_NUMBER[op]
            formula = template.format(*(operand.read(chunk) for operand in operands))
            value = held[targets[0]] = _Value(f"v{len(statements) % CHUNK}", chunk, targets[0])
            statements.append((f"vec {value.text} = {formula};", value))
        else:
            raise CannotCompile(f"CasADi operation {op} has no vector form")

    lines = [
        f"{line} w[{value.slot}] = {value.text};" if value and value.saved else line
        for line, value in statements
    ]
    chunks = [
        "\n".join([SIGNATURE.format(k // CHUNK) + " {", *lines[k : k + CHUNK], "}\n"])
        for k in range(0, len(lines), CHUNK)
    ]
    header = (Path(__file__).parent / "lanes.h").read_text(encoding="utf-8")
    files = [
        header + "".join(chunks[k : k + CHUNKS_PER_FILE])
        for k in range(0, len(chunks), CHUNKS_PER_FILE)
    ]
    return Code([*files, header + _driver(function, len(chunks))], constants)


def _driver(function: ca.Function, chunks: int) -> str:
    return "\n".join(
        [
            f"#define INPUTS {function.nnz_in()}",
            f"#define OUTPUTS {function.nnz_out()}",
            f"#define SLOTS {function.sz_w()}",
            *(SIGNATURE.format(k) + ";" for k in range(chunks)),
            "#define RUN_CHUNKS " + " ".join(f"chunk{k}(c, x, w, y);" for k in range(chunks)),
            (Path(__file__).parent / "driver.c").read_text(encoding="utf-8"),
        ]
    )
