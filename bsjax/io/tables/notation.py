"""How one number may be written."""

import re
from typing import NamedTuple

import numpy as np

_SUPERSCRIPTS = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207a\u207b"
# Unicode's own folding would turn a superscript into a plain digit, and ten to the sixth into 106.
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **str.maketrans(_SUPERSCRIPTS, "0123456789+-"),
    **str.maketrans("\u00a0\u2009\u202f\u2007\u3000", "     "),
    **str.maketrans("\u2212\u2013\u2019\u00d7\u00b7\u22c5\u2265\u2264", "--'xxx><"),
}
_RUNOUT = r"(?:run[- ]?out|r/?o|suspended|censored)"
_NUMBER = re.compile(
    r"(?P<bound>[<>])?=? ?(?P<sign>[+-]?)"
    r"(?:(?P<digits>[0-9.,][0-9.,' ]{0,400}?)"
    r"(?: ?[ed](?P<e>[+-]?[0-9]{1,4})| ?[x*] ?10(?:\^|\*\*)(?P<p>[+-]?[0-9]{1,4}))?"
    r"|10(?:\^|\*\*)(?P<power>[+-]?[0-9]{1,4}))"
    rf" ?(?P<runout>\+|{_RUNOUT}|\({_RUNOUT}\))?"
)
_GROUPS = (
    r"[1-9][0-9]{{0,2}}(?P<gap>[{0}' ])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*"
    r"|[1-9][0-9]?(?:{0}[0-9]{{2}})+{0}[0-9]{{3}}"  # Lakhs and crores.
)
_WITH_POINT = re.compile(rf"(?=.*[0-9])(?:[0-9]*|{_GROUPS.format(',')})(?:\.[0-9]*)?")
_WITH_COMMA = re.compile(
    r"[0-9]+(?:,[0-9]+)?|,[0-9]+|[1-9][0-9]{0,2}(?P<gap>[.' ])[0-9]{3}(?:(?P=gap)[0-9]{3})*(?:,[0-9]+)?"
)
_SHAPE = str.maketrans("23456789", "11111111")
_BARE_SHAPE = re.compile(r"[-+<>.,' \u00a0\u202f01eE]*")
_PADDING = "<>+' \u00a0\u202f"
_INFINITE = ("inf", "+inf", "infinity", "\u221e")
MISSING = frozenset(["", "-", "--", "---", "\u2013", "\u2014", "na", "n/a", "n.a.", "nan", "null", "?", "*"])


class Number(NamedTuple):
    """A cell's value if the decimal mark is a point and if it is a comma; None where it cannot be.

    ``bound`` is 1 if the true value is above this one, -1 if below, else 0.
    """

    point: float | None
    comma: float | None
    bound: int = 0


def parse(text: str) -> Number | None:
    """What ``text`` may mean, or None if it is no number.

    >>> parse("1,234")
    Number(point=1234.0, comma=1.234, bound=0)
    >>> parse(">1.2 x 10^6")
    Number(point=1200000.0, comma=None, bound=1)
    """
    if not text.isascii():
        text = re.sub(f"([{_SUPERSCRIPTS}]+)", r"^\1", text).translate(_PLAIN)
    text = text.lower()
    if text in _INFINITE:
        return Number(float("inf"), float("inf"))
    match = _NUMBER.fullmatch(text)
    if not match or text[0] == "=" or (match["bound"] == "<" and match["runout"]):
        return None
    digits, exponent = (match["digits"] or "1").rstrip(), match["e"] or match["p"] or match["power"]
    values: list[float | None] = []
    for form, mark, other_mark in ((_WITH_POINT, ".", ","), (_WITH_COMMA, ",", ".")):
        # Nobody groups the thousands of a mantissa.
        if form.fullmatch(digits) and not (exponent and other_mark in digits):
            bare = digits.replace(other_mark, "").replace(" ", "").replace("'", "").replace(mark, ".")
            values.append(float(f"{match['sign']}{bare}e{exponent or 0}"))
        else:
            values.append(None)
    if values == [None, None]:
        return None
    bound = -1 if match["bound"] == "<" else 1 if match["bound"] or match["runout"] else 0
    return Number(values[0], values[1], bound)


def parse_many(texts: list[str]) -> np.ndarray:
    """:func:`parse` for a whole column, as rows of floats with NaN for None.

    Texts that differ only in their nonzero digits have the same form, so a long column has few forms to
    parse, and the rest is left to ``float``.
    """
    joined = "\0".join(texts)
    if joined.count("\0") >= len(texts):  # A frame's text may hold the separator.
        joined = "\0".join(text.replace("\0", "?") for text in texts)
    shapes = joined.translate(_SHAPE).split("\0")
    index = {shape: k for k, shape in enumerate(dict.fromkeys(shapes))}
    codes = np.fromiter(map(index.__getitem__, shapes), np.intp, len(texts))
    del shapes, joined
    found = np.array([parse(shape) or (None,) * 3 for shape in index], dtype=float)[codes]
    bare = np.array([bool(_BARE_SHAPE.fullmatch(shape)) for shape in index])[codes]
    marked = np.array(["." in shape or "," in shape for shape in index])[codes]
    cells = np.array(texts, dtype=object)
    for k, (mark, other) in enumerate([(".", ","), (",", ".")]):
        rows = bare & ~np.isnan(found[:, k]) & (marked | (k == 0))
        if rows.any():
            text = "\0".join(cells[rows].tolist())
            for character in _PADDING + other:
                text = text.replace(character, "")
            found[rows, k] = np.fromiter(map(float, text.replace(mark, ".").split("\0")), float)
    found[~marked, 1] = found[~marked, 0]
    if not bare.all():
        found[~bare] = np.array([parse(text) or (None,) * 3 for text in cells[~bare]], dtype=float)
    return found


def parse_plain(lines: str) -> np.ndarray | None:
    """:func:`parse_many` for the commonest column: on each line, digits with at most one mark among them."""
    mark = "," if "," in lines else "."
    if not lines.isascii() or (raw := lines.encode()).translate(None, b"0123456789\n" + mark.encode()):
        return None
    characters = np.frombuffer(b"\n" + raw + b"\n", np.uint8)
    breaks = np.flatnonzero(characters < ord("0"))
    is_mark = characters[breaks] != ord("\n")
    gaps = np.diff(breaks)
    if gaps.min() < 2 or gaps.max() > 100 or (is_mark[1:] & is_mark[:-1]).any():
        return None
    values = np.fromstring(lines.replace(",", "."), sep="\n")
    at = np.flatnonzero(is_mark)
    rows = at - np.arange(len(at)) - 1
    groups = (gaps[at] == 4) & (gaps[at - 1] <= 4) & (characters[breaks[at - 1] + 1] != ord("0"))
    found = np.stack([values, values, np.zeros_like(values)], axis=1)
    found[rows, int(mark == ".")] = np.where(groups, np.round(1000 * values[rows]), np.nan)
    return found


def is_number(cell: str | float) -> bool:
    return not isinstance(cell, str) or parse(cell) is not None
