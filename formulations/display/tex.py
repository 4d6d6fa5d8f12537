"""Pieces of LaTeX that know when they need brackets."""

import math
import re
from typing import Any, NamedTuple

SUM, PRODUCT, ATOM = range(3)


class Tex(NamedTuple):
    """Text, and how tightly it binds."""

    text: str
    binds: int = ATOM

    def within(self, binds: int) -> str:
        return self.text if self.binds >= binds else rf"\left({self.text}\right)"


def word(text: Any) -> str:
    return r"\mathrm{" + re.sub(r"[^A-Za-z0-9.]+", r"\\ ", str(text)).replace(".", "{.}") + "}"


def as_code(name: object) -> str:
    """A name as Markdown code that stays within its cell of a table."""
    return "`" + " ".join(re.sub("[`|]", " ", str(name)).split()) + "`"


def number(value: float) -> Tex:
    text = r"\infty" if math.isinf(value) else f"{abs(value):.6g}"
    if len(text) > 6 and 1e-3 < value < 1 and math.isclose(1 / value, round(1 / value)):
        return Tex(rf"\frac{{1}}{{{1 / value:.0f}}}", PRODUCT)  # such as ten minutes in hours
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text)
    return Tex(f"-{text}", SUM) if value < 0 else Tex(text, PRODUCT if "cdot" in text else ATOM)


def product(left: Tex, right: Tex) -> Tex:
    if "0" in (left.text, right.text):
        return Tex("0")
    if left.text == "1":
        return right
    if left.text == "-1":
        return Tex("-" + right.within(PRODUCT), SUM)
    # A leading minus needs no brackets, unless a sum follows it.
    negated = left.text.startswith("-") and " + " not in left.text and " - " not in left.text
    first = left.text if negated else left.within(PRODUCT)
    return Tex(rf"{first} \cdot {right.within(PRODUCT)}", SUM if negated else PRODUCT)
