"""An AMPL `.nl` file as a Pyomo model, through CasADi's reader.

That reader trusts its input: it takes a file that is cut short for a smaller model, adds several
objectives together, and stops at comments and suffixes. So it is given a checked, bare copy.
The format is described in D. M. Gay, Writing .nl Files (2005).
"""

import re
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import pyomo.environ as pyo

from setpoint.data.errors import InputError
from setpoint.data.files import decode, read_bytes
from setpoint.formulations.nlp_dict import model_from_nlp

COUNT = r"\d{1,8}"
NUMBER = r"[-+]?(\d{1,40}\.?\d*|\.\d+)([eE](-\d+|\+?0*[12]?\d?\d|\+?30[0-7]))?"
PAIR = rf"{COUNT} {NUMBER}"
LIMITS = rf"0 {NUMBER} {NUMBER}|[124] {NUMBER}|3"
NODE = rf"[ov]{COUNT}|[nsl]{NUMBER}|{COUNT}"
SEGMENTS = {
    key: (re.compile(heading), re.compile(line))
    for key, heading, line in (
        ("C", COUNT, NODE),
        ("O", rf"{COUNT} [01]", NODE),
        ("V", rf"{COUNT} {COUNT} {COUNT}", rf"{PAIR}|{NODE}"),
        ("S", rf"{COUNT} {COUNT} \S+", PAIR),
        ("k", COUNT, COUNT),
        *((key, "", LIMITS) for key in "rb"),
        *((key, COUNT, PAIR) for key in "xd"),
        *((key, rf"{COUNT} {COUNT}", PAIR) for key in "JG"),
    )
}
"""By its first letter, the forms of a segment's heading and of its other lines."""

SUM = "o54"
"""The operator that is followed by its number of arguments."""
UNREADABLE = {
    re.compile(pattern): what
    for pattern, what in (
        (r"[Ff]\d.*", "an imported function"),
        (r"L\d+", "a logical constraint"),
        (r"5 \d+ \d+", "a complementarity condition"),
        (r"o1[12]", "a min or max"),
        (r"o(35|65|72)", "an if-then-else expression"),
        (r"o(47|50|52)", "an inverse hyperbolic function"),
        (r"o64", "a piecewise-linear term"),
    )
}
ANY_UNREADABLE = re.compile("|".join(pattern.pattern for pattern in UNREADABLE))


@dataclass
class Segment:
    key: str
    heading: list[str]
    line_number: int
    lines: list[str]

    def __str__(self) -> str:
        return "\n".join([self.key + " ".join(self.heading), *self.lines])

    def pairs(self) -> dict[int, float]:
        return {int(i): float(value) for i, value in map(str.split, self.lines)}


def read_nl(path: Path) -> Any:
    """The model in a text `.nl` file, with the names in any `.col` and `.row` file beside it."""
    content = read_bytes(path)
    if re.match(rb"b\d", content):
        raise InputError(f"{path} is a binary .nl file. Write it as text: in AMPL, write gNAME.")
    lines = [" ".join(s.partition("#")[0].split()) for s in decode(content, path.name).split("\n")]
    try:
        header = _header(lines[:10])
        segments = _segments(lines)
        _require_complete(header, segments)
        nlp = _parse(lines[:10], segments)
        maximise = any(s.key == "O" and s.heading[1] == "1" for s in segments)
        cost = nlp.f if nlp.f.numel() else ca.MX(0)
        model = model_from_nlp(
            {
                "x": ca.vertcat(*nlp.x),
                "lbx": nlp.x_lb,
                "ubx": nlp.x_ub,
                "g": ca.vertcat(ca.MX(0, 1), *nlp.g),
                "lbg": nlp.g_lb,
                "ubg": nlp.g_ub,
                "f": -cost if maximise else cost,
                "discrete": nlp.discrete,
            },
            names=_names(path.with_suffix(".col"), len(nlp.x), 0),
            row_names=_names(path.with_suffix(".row"), len(nlp.g), header[1][2]),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    model.f.sense = pyo.maximize if maximise else pyo.minimize
    if not nlp.f.numel():
        model.del_component("f")
    variables = list(model.x.values())
    for start in (s for s in segments if s.key == "x"):
        for i, value in start.pairs().items():
            variables[i].set_value(value, skip_validation=True)
    _add_ordered_sets(model, segments)
    return model


def _header(lines: list[str]) -> list[list[int]]:
    if not re.match(r"g\d*( |$)", lines[0]):
        raise InputError("this is not an .nl file, whose first line starts with g.")
    for number, least in enumerate((3, 2, 2, 3, 2, 5, 2, 2, 5), start=2):
        line = lines[number - 1] if number <= len(lines) else ""
        if not re.fullmatch(rf"{COUNT}( {COUNT}){{{least - 1},}}", line):
            raise InputError(f"line {number} must hold {least} or more counts, not {line!r:.40}.")
    return [[], *([int(word) for word in line.split()] for line in lines[1:])]


def _segments(lines: list[str]) -> list[Segment]:
    segments: list[Segment] = []
    previous = ""
    for number, line in enumerate(lines[10:], start=11):
        if not line:
            continue
        if ANY_UNREADABLE.fullmatch(line):
            what = next(what for pattern, what in UNREADABLE.items() if pattern.fullmatch(line))
            raise InputError(f"line {number} holds {what}, which CasADi's reader does not take.")
        if line[0] in SEGMENTS and previous != SUM:
            valid = bool(SEGMENTS[line[0]][0].fullmatch(line[1:]))
            segments.append(Segment(line[0], line[1:].split(), number, []))
        elif valid := bool(segments):
            last = segments[-1]
            valid = bool(SEGMENTS[last.key][1].fullmatch(line))
            if last.key in "COV":
                in_linear_part = last.key == "V" and len(last.lines) < int(last.heading[1])
                valid &= (line.isdecimal(), " " in line) == (previous == SUM, in_linear_part)
            last.lines.append(line)
        if not valid:
            raise InputError(f"line {number} is damaged: {line!r:.40} cannot stand there.")
        previous = line
    return segments


def _require_complete(header: list[list[int]], segments: list[Segment]) -> None:
    """Compare what the file holds with what its header and its headings announce."""
    variables, rows, objectives = header[1][:3]
    if objectives > 1:
        raise InputError(f"it has {objectives} objectives. Write it with one.")
    if not variables:
        raise InputError("it has no variables.")
    found: defaultdict[str, list[Segment]] = defaultdict(list)
    for segment in segments:
        found[segment.key].append(segment)
    for key, announced, what in (
        ("C", rows, "constraints"),
        ("O", objectives, "objectives"),
        ("V", sum(header[9]), "defined variables"),
    ):
        if not announced == len(found[key]) == len({s.heading[0] for s in found[key]}):
            raise _incomplete(f"it holds {len(found[key])} of its {announced} {what}")
    for key, announced, what in (
        ("r", rows, "limits of constraints"),
        ("b", variables, "bounds of variables"),
        ("J", header[7][0], "coefficients of constraints"),
        ("G", header[7][1], "coefficients of the objective"),
    ):
        if announced != (count := sum(len(segment.lines) for segment in found[key])):
            raise _incomplete(f"it holds {count} of its {announced} {what}")
    for segment in segments:
        where = f"the segment at line {segment.line_number}"
        if segment.key in "xdkJGS":
            announced = int(segment.heading[segment.key in "JGS"])
            if announced != len(segment.lines):
                raise _incomplete(f"{where} holds {len(segment.lines)} of its {announced} lines")
        on_variables = segment.key == "x" or (segment.key == "S" and _is_for_variables(segment))
        if on_variables and max(segment.pairs(), default=0) >= variables:
            raise _incomplete(f"{where} names a variable beyond the last")


def _incomplete(fault: str) -> InputError:
    return InputError(f"the file is damaged or cut short: {fault}.")


def _is_for_variables(suffix: Segment) -> bool:
    return int(suffix.heading[0]) % 4 == 0


def _parse(header: list[str], segments: list[Segment]) -> Any:
    algebra = [str(segment) for segment in segments if segment.key not in "Sxdk"]
    nlp = ca.NlpBuilder()
    with tempfile.TemporaryDirectory() as folder:
        bare = Path(folder, "bare.nl")
        # The empty segment at the end stops an unfinished expression from reading past it.
        bare.write_text("\n".join([*header, *algebra, "x0", ""]), encoding="utf-8")
        try:
            nlp.import_nl(str(bare))
        except RuntimeError as error:
            reason = re.sub(r"^.*\.cpp:\d+: ", "", str(error).strip().splitlines()[-1])
            raise InputError(f"CasADi cannot read its expressions ({reason}).") from None
    return nlp


def _names(path: Path, count: int, more: int) -> list[str] | None:
    """The first `count` lines of a file that has just `more` beyond them, and none twice."""
    names = decode(read_bytes(path), path.name).splitlines() if path.is_file() else []
    return names[:count] if len(names) == len(set(names)) == count + more else None


def _add_ordered_sets(model: Any, segments: list[Segment]) -> None:
    """The suffix `sosno` numbers each set, negatively for type 2, and `ref` orders its members."""
    suffixes = {s.heading[2]: s.pairs() for s in segments if s.key == "S" and _is_for_variables(s)}
    keys, order = list(model.x), suffixes.get("ref", {})
    members = defaultdict(list)
    for i, number in sorted(suffixes.get("sosno", {}).items(), key=lambda p: order.get(p[0], 0)):
        if number:
            members[number].append(keys[i])
    for k, (number, index) in enumerate(members.items()):
        ordered_set = pyo.SOSConstraint(var=model.x, index=index, sos=1 if number > 0 else 2)
        model.add_component(f"sos{k}", ordered_set)
