"""Finding a case, reading its keys, overriding them, and copying it."""

import copy
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from setpoint.data import limits
from setpoint.data.errors import InputError, suggest
from setpoint.data.files import atomic, check_writable, decode, is_stream, is_unicode, read_bytes
from setpoint.data.grid import plain
from setpoint.data.workbook_reader import read_workbook

BUNDLED = Path(__file__).parent / "cases"
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".json", ".epw", ".dat")


@dataclass(frozen=True)
class CaseFile:
    """A case's keys as written, before any model has checked them."""

    name: str
    path: Path
    values: dict[str, Any]


def bundled_cases() -> dict[str, Path]:
    """The cases that ship with the package, by name."""
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


def read_case(
    case: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> CaseFile:
    """Read a bundled case, a case file or a dict. `overrides` maps dotted keys to new values."""
    if isinstance(case, Mapping):  # its files are relative to the working folder
        path, values = Path("case"), _with_files(case, str)
    else:
        path = _find(case)
        values = read_workbook(path) if path.suffix.lower() == ".xlsx" else _read_toml(path)
    if len(set(map(plain, values))) == len(values):
        values = {plain(key): value for key, value in values.items()}
    if isinstance(values.get("model"), str):
        values["model"] = values["model"].strip().lower()
    for key, value in (overrides or {}).items():
        _override(values, key, _anchored(value, path.parent))
    return CaseFile(path.stem, path, values)


def read_scenario(path: str | Path) -> dict[str, Any]:
    """A TOML file's keys as overrides. The files that it names are relative to it."""
    folder = Path(path).absolute().parent
    return _with_files(
        _read_toml(Path(path)), lambda name: str(folder / name) if _is_file(folder / name) else name
    )


def _find(case: str | Path) -> Path:
    bundled = bundled_cases()
    path = bundled.get(str(case).strip().lower(), Path(case))
    if path.suffix.lower() in (".toml", ".xlsx"):
        return path
    if path.suffix:
        raise InputError(
            f"{case}: a case is a bundled name, or a .toml, .xlsx or .py file. "
            "An .nl, .lp or .mps file can be solved too."
        )
    for inside in (path / "case.toml", path / "case.xlsx"):
        if _is_file(inside):
            return inside
    raise InputError(f"No bundled case is named '{case}'. {suggest(str(case), bundled)}")


def _read_toml(path: Path) -> dict[str, Any]:
    content = read_bytes(path, limits.CASE_BYTES)
    text = decode(content, path.name)
    backslashes = re.compile(r"\\{2,}|\\(?!u[0-9a-fA-F]{4})")  # of Windows paths, not escapes
    suffixes = "|".join(map(re.escape, TABLE_SUFFIXES))
    text = re.sub(rf'"[^"\n]*(?:{suffixes})"', lambda m: backslashes.sub("/", m[0]), text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply.") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = next((hint for sign, hint in _TOML_SLIPS.items() if re.search(sign, line)), "")
        garbled = not line.isascii() and not is_unicode(content)
        if garbled and (not hint or "\\" in line):  # half of a character may read as a backslash
            raise InputError(
                f"{path} is not in UTF-8, and line {found and found[1]} cannot be read in the "
                "encoding that it has. Save the file as UTF-8."
            ) from None
        shown = f": {line:.100}" if line else ""
        raise InputError(f"{path} is not valid TOML. {error}{shown}{hint}") from None


_TOML_SLIPS = {
    r'^[^"]*[“”„‘’]|[“”‘’]\s*$': '\nUse straight quotation marks (").',
    "[\u00a0\u200b]": "\nThe line holds a non-breaking or invisible space. Retype it.",
    r"=\s*-?\d+,\d": "\nWrite numbers with a decimal point.",
    r"=\s*(True|False|TRUE|FALSE)": "\nWrite true and false in lower case.",
    r"=\s*([A-Za-z]|\d+:\d+)": '\nPut text and times of day in quotation marks (").',
}


def parse_value(text: str) -> Any:
    """The value in `--set key=VALUE`: TOML if it reads as TOML, otherwise text."""
    text = text.strip()
    if text.lower() in ("true", "false", "none"):
        return {"true": True, "false": False, "none": None}[text.lower()]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.startswith(("[", "{")):
            raise InputError(
                f'{text:.80} is not a TOML list or table, such as [1, 2] or {{ file = "a.csv" }}.'
            ) from None
        return float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text) else text


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def names_table(value: Any) -> bool:
    """Whether a value in a case is the name of a data file."""
    return isinstance(value, str | Path) and str(value).lower().endswith(TABLE_SUFFIXES)


def _anchored(value: Any, folder: Path) -> Any:
    """An override's files are looked for beside the case, then in the working folder."""
    return _with_files(
        value, lambda name: name if _is_file(folder / name) else str(Path(name).absolute())
    )


def _with_files(value: Any, place: Callable[[Any], Any]) -> Any:
    """A copy of a value, with each name of a data file in it replaced by `place(name)`."""
    if isinstance(value, Mapping):
        return {key: _with_files(item, place) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_files(item, place) for item in value]
    if is_stream(value):
        return value
    return place(value) if names_table(value) else copy.copy(value)


def _override(values: dict[str, Any], key: str, value: Any) -> None:
    dotted = re.sub(r"\[(\d+)\]", r".\1", key if "." in key else key.replace("__", "."))
    *parents, last = parts = [part.strip() for part in dotted.split(".")]
    if not all(parts):
        raise InputError(f"{key!r} is not a key. Write it like battery.soc_min.")
    node: Any = values
    while parents:
        names = {plain(item.get("name")) for item in node} if _is_tables(node) else set()
        spans = range(len(parents), 1, -1)  # a name may hold dots
        span = next((n for n in spans if plain(".".join(parents[:n])) in names), 1)
        part, parents = ".".join(parents[:span]), parents[span:]
        node, slot = _slot(node, part, key)
        if isinstance(node, dict):
            node.setdefault(slot, {})
        if isinstance(node[slot], str) and names_table(node[slot].partition("#")[0]):
            node[slot] = {"file": node[slot]}
        if not isinstance(node[slot], dict | list):
            raise InputError(f"Cannot set {key}: {part} is {node[slot]!r:.40}, not a table.")
        node = node[slot]
    _assign(node, last, value, key)


def _assign(node: Any, part: str, value: Any, key: str) -> None:
    node, slot = _slot(node, part, key)
    old = node.get(slot) if isinstance(node, dict) else node[slot]
    new_series = isinstance(value, dict) and ("file" in value or "values" in value)
    if value is None and old is not None:
        del node[slot]
    elif isinstance(value, dict) and not new_series and (isinstance(old, dict) or _is_tables(old)):
        for inner, item in value.items():
            _assign(old, str(inner), item, f"{key}.{inner}")
    else:
        node[slot] = value


def _is_tables(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(isinstance(n, dict) for n in node)


def _slot(node: Any, part: str, key: str) -> tuple[Any, Any]:
    """The container and the key or index that one part of a dotted key names."""
    if isinstance(node, dict):
        return node, part if part in node else next(
            (k for k in node if plain(k) == plain(part)), part
        )
    names = [str(item.get("name", "")) for item in node] if _is_tables(node) else []
    for same in (str, plain):
        if same(part) in map(same, names):
            return node, [same(name) for name in names].index(same(part))
    if part.isdecimal() and len(part) < 9 and 1 <= int(part) <= len(node):
        return node, int(part) - 1
    if len(names) == 1 and not part.isdecimal() and key.endswith(part):
        return _slot(node[0], part, key)  # the only device of its kind needs no name
    named = f" {suggest(part, filter(None, names))}" if any(names) else ""
    raise InputError(
        f"Cannot set {key}: no entry is named {part!r}.{named} "
        f"Positions from 1 to {len(node)} work too."
    )


def copy_case(case: str | Path, folder: str | Path) -> Path:
    """Write an editable copy as `folder`/case.toml, with the files it names. Never overwrites."""
    source, folder = read_case(case), Path(folder)
    if source.path.suffix.lower() != ".toml":
        raise InputError(f"{source.path} is a workbook. Only TOML cases can be copied as TOML.")
    text = decode(read_bytes(source.path), source.path.name)
    contents: dict[str, bytes] = {}
    for written in dict.fromkeys(_file_names(source.values)):
        name = Path(written).name
        while name in contents:
            name = f"{len(contents)}_{name}"
        contents[name] = read_bytes(source.path.parent / written)
        pattern = r"[/\\]+".join(map(re.escape, written.split("/")))
        text = re.sub(f"(?<=[\"']){pattern}(?=[\"'])", name.replace("\\", r"\\"), text)
    contents["case.toml"] = text.encode()
    refuse_existing(folder, list(contents))
    for name, content in contents.items():
        with atomic(folder / name) as draft:
            draft.write_bytes(content)
    return folder / "case.toml"


def refuse_existing(folder: Path, names: list[str]) -> None:
    """Check that the files `names` can be written in `folder` without replacing anything."""
    check_writable(folder)
    if taken := [n for n in names if (folder / n).exists() or (folder / n).is_symlink()]:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}. Nothing was written; use another folder."
        )


def _file_names(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key != "description"]
    if isinstance(value, list):
        for item in value:
            yield from _file_names(item)
    elif names_table(value):
        yield value
