"""Numbers as people write them. One that reads in two ways is never guessed."""

import re
from decimal import Decimal
from functools import cache

from babel.numbers import get_currency_symbol

from billing.imports.options import DecimalMark

QUANTITY_UNIT = Decimal("0.000001")

_SPELLINGS = str.maketrans(
    "\u2212\u2013\uff0d\uff0c\uff0e\uff08\uff09\u00a0\u202f\u2009\u2019", "---,.()   '"
)
# A point after a letter ends an abbreviation, as in Rs.50.
_PARTS = re.compile(r"(?P<before>\D*?)(?P<digits>(?:(?<!\w)[.,])?\d(?:[\d.,' ]*\d)?)(?P<after>\D*)")
_EXACT = re.compile(r"(?P<before>\D*?)(?P<digits>\d+(?:\.\d+)?(?:[eE][+-]?\d{1,2})?)(?P<after>)")
_SCIENTIFIC = re.compile(r"[+-]?\d(?:[.,]\d{1,30})?[eE][+-]?\d{1,3}")
_SIGNS = {("", ""): 1, ("+", ""): 1, ("-", ""): -1, ("", "-"): -1, ("(", ")"): -1}
_LOCAL_SIGNS = {"INR": ("rs", "rs.", "re", "re."), "USD": ("$", "us$")}
_MAX_LENGTH = 64


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    """Whole digits bare, in threes, or in lakhs and crores; then the decimals."""
    grouped = rf"(?!0)\d{{1,3}}([{other}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}}"
    return re.compile(rf"(?:\d*|{grouped})(?:[{mark}]\d+)?")


_GRAMMARS = {
    DecimalMark.POINT: (_grammar(".", ","), str.maketrans("", "", ",' ")),
    DecimalMark.COMMA: (_grammar(",", "."), str.maketrans(",", ".", ".' ")),
}


@cache
def currency_signs(currency: str, locale: str) -> frozenset[str]:
    known = (currency, *(get_currency_symbol(currency, where) for where in (locale, "en")))
    return frozenset((*(sign.casefold() for sign in known), *_LOCAL_SIGNS.get(currency, ())))


def _readings(digits: str) -> dict[DecimalMark, Decimal]:
    return {
        mark: Decimal(digits.translate(plain))
        for mark, (grammar, plain) in _GRAMMARS.items()
        if grammar.fullmatch(digits)
    }


def _split(text: str, pattern: re.Pattern[str] = _PARTS) -> re.Match[str] | None:
    if len(text) > _MAX_LENGTH:
        return None
    return pattern.fullmatch(text.translate(_SPELLINGS).removesuffix("/-"))


def proves(text: str) -> DecimalMark | None:
    """The decimal mark, if this number reads with no other."""
    parts = _split(text)
    found = _readings(parts["digits"]) if parts else {}
    return next(iter(found)) if len(found) == 1 else None


def read(
    text: str,
    *,
    exact: bool = False,
    stated: DecimalMark | None = None,
    proven: DecimalMark | None = None,
    signs: frozenset[str] = frozenset(),
    unit: Decimal = QUANTITY_UNIT,
) -> Decimal:
    """An `exact` number was stored as one, so no option changes how it reads."""
    if not exact and _SCIENTIFIC.fullmatch(text):
        # A spreadsheet saves 123456.78 as 1.23E+05 if it shows it so.
        value = Decimal(text.replace(",", "."))
        if int(value.as_tuple().exponent) > unit.adjusted():
            raise ValueError("has an exponent, and may have lost digits. Write it in full")
        return value
    parts = _split(text, _EXACT if exact else _PARTS)
    if parts is None:
        raise ValueError("is not a number")
    sign = _sign(parts["before"], parts["after"], signs)
    found = {DecimalMark.POINT: Decimal(parts["digits"])} if exact else _readings(parts["digits"])
    if not found:
        raise ValueError("is not a number: its separators are out of place")
    if stated and not exact:
        if stated not in found:
            raise ValueError(f"is not a number with --decimal-mark {stated.lower()}")
        value = found[stated]
    elif len(set(found.values())) == 1:
        value = next(iter(found.values()))
    elif proven:
        value = found[proven]
    else:
        raise ValueError(
            "could have decimals or thousands. Give --decimal-mark point or --decimal-mark comma"
        )
    return value.copy_negate() if sign < 0 else value


def _sign(before: str, after: str, signs: frozenset[str]) -> int:
    if not before and not after:
        return 1
    for word in re.findall(r"[^\s()+-]+", f"{before} {after}"):
        if word.casefold() not in signs:
            own = ", which is not a sign of the tenant's currency" if signs else ""
            raise ValueError(f"is not a plain number: it has '{word}'{own}")
    marks = (re.sub(r"[^()+-]", "", before), re.sub(r"[^()+-]", "", after))
    if marks not in _SIGNS:
        raise ValueError("is not a number: give one minus sign, or one pair of brackets")
    return _SIGNS[marks]
