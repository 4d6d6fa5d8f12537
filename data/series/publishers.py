"""What a publisher's documentation says and its files do not: clock, stamps and units."""

import re
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Publisher:
    """Facts that hold for a file in whose notes, headings and first row `sign` is found."""

    name: str = ""
    sign: str = ""
    clock: str = ""  # in a note's words; \1 is the sign's first group
    ends: str = ""  # a pattern of the columns whose rows are stamped at their end
    may_end: str = ""  # those that are, among others in the same rows that are not
    units: dict[str, str] = field(default_factory=dict)  # by a pattern of the heading
    usual: dict[str, str] = field(default_factory=dict)  # the column to take, by kind of unit
    missing: float | None = None  # the number that stands for no value
    typical: bool = False  # a typical year, whatever years its dates give
    whole_hours: bool = False  # hourly rows are stamped within the hour that they stand for
    certain: bool = True  # or else the sign is only suggestive, and the user is told


_STATION = r"\A\d+, .*?, \w*, (-?[\d.]+), -?[\d.]+, -?[\d.]+, -?[\d.]+.*\n"
_PVGIS_ROW = r".*\n\d{8}:\d{4}"

_PUBLISHERS = [
    Publisher(
        "AEMO",
        r"^(?=.*\bSETTLEMENTDATE\b).*\b(REGION|REGIONID|DUID)\b",
        clock="UTC+10:00",
        ends=".",
        units={"RRP": "per MWh", "TOTALDEMAND": "MW"},
        certain=False,
    ),
    Publisher("CAMS", r"Time reference: Universal time", clock="UTC"),
    Publisher("Enedis", r"(?s)Identifiant PRM.*Horodate, Valeur", ends=".", certain=False),
    Publisher("Energinet", r"\bPriceArea\b", units={"(Spot|DayAhead)Price(DKK|EUR)": "per MWh"}),
    Publisher(
        "EPW",
        r"\AEnergyPlus weather$",
        usual={"temperature": "Dry bulb", "irradiance": "GHI", "speed": "Wind speed"},
        typical=True,
    ),
    Publisher("Forecast.Solar", "watt_hours_period", ends="watt_hours_period", certain=False),
    Publisher("NSRDB", r"^Source: NSRDB", whole_hours=True),
    Publisher("NYISO", r"\bName, PTID\b", units={"(Integrated )?Load": "MW"}),
    Publisher("Octopus", r"\bvalue_inc_vat\b", units={"value_(in|ex)c_vat": "ct/kWh"}),
    Publisher("OMIE", r"\AOM(IE|EL)\b", clock="CET/CEST"),
    Publisher("Open-Meteo", "utc_offset_seconds", may_end=r"(radiation|irradiance)(?!_instant)"),
    Publisher("PVGIS", rf"^time\(UTC\){_PVGIS_ROW}", "UTC", typical=True, whole_hours=True),
    Publisher(
        "PVGIS",
        r"^\d{8}:\d{4}(,|$)",
        "UTC",
        units={"P": "W"},
        usual={"power": "P"},
        whole_hours=True,
    ),
    Publisher("PVWatts", r"\APVWatts", clock="standard time"),
    Publisher("SolarAnywhere", _STATION + r"(.*\n)*ObservationTime", r"\1"),
    Publisher(
        "TMY3",
        _STATION + r"(.*\n)*Date \(MM/DD/YYYY\), Time \(HH:MM\)",
        clock=r"\1",
        ends=".",
        missing=-9900,
        typical=True,
    ),
]


def publisher_of(text: str) -> tuple[Publisher, str]:
    """The publisher whose sign is in the text, or one without facts, and what it says of clocks."""
    for publisher in _PUBLISHERS:
        if found := re.search(publisher.sign, text, re.MULTILINE):
            return publisher, found.expand(publisher.clock)
    return Publisher(), ""
