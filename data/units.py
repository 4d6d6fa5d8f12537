"""The units that series come in, and the factors to the units that models use."""

import re
from dataclasses import dataclass

from setpoint.data.errors import InputError, suggest


@dataclass(frozen=True)
class Unit:
    """A value is `factor` * value + `shift` in its kind's base unit; per hour if an `amount`."""

    name: str
    kind: str
    factor: float = 1.0
    shift: float = 0.0
    amount: bool = False


_SIZES = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
_KNOWN = [
    *(Unit(f"{prefix}W", "power", size) for prefix, size in _SIZES.items()),
    *(Unit(f"{prefix}Wh", "power", size, amount=True) for prefix, size in _SIZES.items()),
    Unit("per kWh", "price"),
    Unit("per MWh", "price", 1e-3),
    Unit("ct/kWh", "price", 1e-2),
    Unit("W/m2", "irradiance"),
    Unit("kW/m2", "irradiance", 1e3),
    Unit("Wh/m2", "irradiance", amount=True),
    Unit("kWh/m2", "irradiance", 1e3, amount=True),
    Unit("J/m2", "irradiance", 1 / 3600, amount=True),
    Unit("°C", "temperature"),
    Unit("°F", "temperature", 5 / 9, -160 / 9),
    Unit("K", "temperature", shift=-273.15),
    Unit("m/s", "speed"),
    Unit("km/h", "speed", 1 / 3.6),
    Unit("mph", "speed", 0.44704),
    Unit("knots", "speed", 1852 / 3600),
]
UNITS = {unit.name: unit for unit in _KNOWN}

_PER = r" ?(?:/| per | )? ?"
_CENTS = r"(?:c|ct|cts|cents?|(?:euro?|€) ?(?:cents?|ct)|p|pence|gbp ?pence|[öøo]re|rp|snt|gr|¢)"
_MONEY = r"(?:[€$£]|euros?|eur|usd|gbp|chf|[dns][oek]k|pln|czk|huf|ron|aud|cad|nzd|kr)"
_WATTS = re.compile(r"\b(?:(kilo|mega|giga)[- ]?)?watts?([- ]?(?:hours?|stunden?))?\b")
_AREA = r"(?:/| per | )m(?:2|\^2|-2)"
# The first match wins, so "EUR/MWh" and "W/m2" come before "MWh" and "W".
_SPELLINGS = {
    "ct/kWh": rf"{_CENTS}\.?(?: ?€| ?euro?)?{_PER}kwh",
    "per kWh": rf"(?:{_MONEY}{_PER}|\w* ?/ ?|per )kwh",
    "per MWh": rf"(?:{_MONEY}{_PER}|\w* ?/ ?|per )mwh",
    **{f"{name}/m2": name.lower() + _AREA for name in ("kWh", "Wh", "kW", "W", "J")},
    **{unit.name: unit.name.lower() for unit in _KNOWN if unit.kind == "power"},
    "°C": r"(?:[°º]|deg(?:rees?)?) ?c|celsius|^c$|(?:temp|bulb|dew).*\bc",
    "°F": r"(?:[°º]|deg(?:rees?)?) ?f|fahrenheit|^f$|(?:temp|bulb|dew).*\bf",
    "K": r"kelvin|^k$|temp.*\bk",
    "m/s": r"m[/ ]s",
    "km/h": r"km[/ ]?h",
    "mph": r"mph",
    "knots": r"knots?|kn",
}


def _tidy(text: str) -> str:
    """Lower case, with "kilowatts", "kWh/h" and "kWel" all written as "kw"."""
    text = re.sub(r"[\s_]+", " ", text[:300].lower().replace("²", "2")).strip()
    text = _WATTS.sub(lambda m: f"{(m[1] or '')[:1]}w{'h' if m[2] else ''}", text)
    text = re.sub(r"(?<=[(\[][kmg]) (?=wh?\b)", "", text)
    text = re.sub(r"whrs?\b", "wh", text)
    return re.sub(r"\b([kmg]wh?)(?:el?|th)\b", r"\1", re.sub(r"wh ?/ ?h\b", "w", text))


def unit_in(text: str) -> Unit | None:
    """The unit that a heading such as "Day-ahead Price [EUR/MWh]" or "load_kw" states."""
    camel_case = re.sub(r"(?<=[a-z])(?!(?<=k)W)(?=[A-Z])", " ", text[:300])
    for words in dict.fromkeys(map(_tidy, (text, camel_case))):
        for name, spelling in _SPELLINGS.items():
            if re.search(rf"(?<![^\W\d])(?:{spelling})(?![^\W\d])", words):
                return UNITS[name]
    return None


def bare_unit(text: str) -> Unit | None:
    """The unit, if the text is nothing else."""
    text = _tidy(text).strip("[]() ")
    return next(
        (UNITS[n] for n, spelling in _SPELLINGS.items() if re.fullmatch(spelling, text)), None
    )


def unit_named(text: str, kind: str | None) -> Unit:
    """The unit in a case's `unit` key. For a price, "MWh" alone means per MWh."""
    unit = bare_unit(text)
    if kind == "price" and unit and unit.amount:
        unit = bare_unit(f"per {text}")
    if unit is None or kind not in (None, unit.kind):
        allowed = [u.name for u in _KNOWN if kind in (None, u.kind)]
        raise InputError(
            f"unit {text!r:.40} is not a unit of {kind or 'any kind'}. {suggest(text, allowed)}"
        )
    return unit


def is_units_row(row: list[str]) -> bool:
    """Whether a row under a heading gives units, like `-, MW, [$/h]`, and not values."""
    marked = [bare_unit(cell) or re.fullmatch(r"-|[(\[].*[)\]]", cell) for cell in row if cell]
    return 2 * sum(map(bool, marked)) >= len(marked) and not any(c[:1].isdigit() for c in row)


def with_unit(name: str, unit: str) -> str:
    """A heading joined to the cell under it."""
    unit = unit[1:-1] if unit[:1] in ("[", "(") else unit
    return f"{name} [{unit}]" if name and unit.strip("-") else name or unit
