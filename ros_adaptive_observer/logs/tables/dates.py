"""Dates and times as text. The order of day, month and year is that of a whole column, and no guess."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import NamedTuple

DAY = 86400.0

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_MONTH = f"(?:{'|'.join(sorted(_MONTHS, key=len, reverse=True))})"
_FIELD = rf"(?:\d{{4}}|\d\d?|{_MONTH})"
_BETWEEN = r"(?:st|nd|rd|th)?(?:[-/\\_:年月]|[.,]? ?)"
_DATE = rf"(?P<a>{_FIELD})(?P<mark>{_BETWEEN})(?P<b>{_FIELD})(?P<again>{_BETWEEN})(?P<c>{_FIELD})[.日]?"
_PACKED_DATE = r"(?P<a>(?:19|20)\d\d)(?P<b>\d\d)(?P<c>\d\d)"
_FRACTION = r"(?:(?P<point>[-.,:_ ])(?P<fraction>\d+))?[s秒]?"
_OFFSET = r"(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?"
_ZONE = rf" ?(?P<half>[ap]\.?m\.?)? ?(?:z|utc|gmt)?(?:{_OFFSET})?(?: ?[a-z]{{2,3}}t)?"
_COLONS = r"(?P<h>\d{1,6}):(?P<m>\d\d?)(?::(?P<s>\d\d?))?"
_ANY_MARKS = r"(?P<h>\d\d?)[-:._ h时時](?P<m>\d\d?)(?:[-:._ m分](?P<s>\d\d?))?"
_PACKED_CLOCK = r"(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)"
_THEN = r"(?:[-t_:/@]|,? ?(?:at |- )?) ?"
_FORMS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? )?{form}")
    for form in (
        rf"{_DATE}(?!\d)(?:{_THEN}{_ANY_MARKS}{_FRACTION}{_ZONE})?",
        rf"(?:(?P<days>-?\d{{1,4}}) ?d(?:ays?)?,? ?\+?|(?P<minus>-))?{_COLONS}{_FRACTION}{_ZONE}",
        rf"{_COLONS}{_FRACTION}{_ZONE}[-_,/ ] ?{_DATE}",
        rf"(?P<a>{_MONTH}) (?P<b>\d\d?) {_COLONS}{_FRACTION}{_ZONE} (?P<c>\d{{4}})",
        rf"{_PACKED_DATE}[-t_ ]{_ANY_MARKS}{_FRACTION}{_ZONE}",
        rf"(?:{_DATE})[-t_ ]{_PACKED_CLOCK}{_FRACTION}{_ZONE}",
        rf"{_PACKED_DATE}[-t_ ]{_PACKED_CLOCK}{_FRACTION}{_ZONE}",
        r"(?P<h>\d\d)[-._](?P<m>\d\d)[-._](?P<s>\d\d)(?P<point>[.,])(?P<fraction>\d+)",
    )
]
_DIGITS_ALONE = re.compile(rf"{_PACKED_DATE}([01]\d|2[0-3])[0-5]\d[0-5]\d(?:[.,]\d+|\d{{3}}|\d{{6}})?")
_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*(?:[eE][-+]?\d+)?")
_USUAL_ORDERS, _RARE_ORDERS = ("ymd", "dmy", "mdy"), ("ydm", "dym", "myd")
_EPOCH = date(1970, 1, 1).toordinal()


class BadCell(ValueError):
    """The message continues a sentence that starts with the cell's text."""

    index = 0


class _Moment(NamedTuple):
    fields: tuple[str, ...]
    """The three of a date, as written; none for a time of day."""
    parts: dict[str, str | None]


def is_date(cell: str) -> bool:
    return _split(cell) is not None


@dataclass(frozen=True)
class Dates:
    """How one column writes its dates."""

    orders: tuple[str, ...]
    """Those that the column has not ruled out, such as "dmy"."""
    digits: int = 0
    """Of a fraction that is a count, as in 10:15:00:7 for 7 ms."""
    packed: bool = False

    @staticmethod
    def of(cells: Sequence[str], values: int) -> "Dates | None":
        """From a column's first cells, of which `values` are numbers or dates. None if most are numbers."""
        filled = [cell for cell in cells if cell]
        if filled and all(map(_DIGITS_ALONE.fullmatch, filled)):
            return (
                Dates(("ymd",), packed=True) if _day(_unpack(filled[0]).fields, "ymd") is not None else None
            )
        moments = [moment for moment in map(_split, filled) if moment]
        if 2 * len(moments) <= values:
            return None
        counts = [one.parts["fraction"] or "" for one in moments if (one.parts["point"] or ".") not in ".,"]
        dated = [moment.fields for moment in moments if moment.fields]
        for orders in (_USUAL_ORDERS, _RARE_ORDERS):
            fitting = [o for o in orders if 2 * sum(_day(one, o) is not None for one in dated) > len(dated)]
            if fitting:
                break
        return Dates(tuple(fitting) or ("ymd",), max(map(len, counts), default=0))

    def settled(self, cells: Iterable[str]) -> "Dates":
        """Reads on until just one order fits a date, or lets it follow the last one within a day."""
        orders, last, seen = self.orders, None, set()
        for moment in filter(None, map(_split, cells)) if len(orders) > 1 else ():
            if moment.fields and (not last or moment.fields != last.fields):
                orders = tuple(o for o in orders if _day(moment.fields, o) is not None) or orders
                orders = tuple(o for o in orders if last and self._follows(last, moment, o)) or orders
                seen.add(moment.fields)
                if len(orders) == 1:
                    break
            last = moment if moment.fields else last
        if last and len(orders) > 1:
            if last.parts.get("mark") != "-" or not last.fields[1].isdigit():  # a short year comes last
                orders = tuple(order for order in orders if order != "ymd")
            dotted = (last.parts.get("mark") or "").startswith(".") and "dmy" in orders
            if dotted or all(len({_day(fields, order) for order in orders}) == 1 for fields in seen):
                orders = ("dmy",) if dotted else orders[:1]
        return Dates(orders, self.digits, self.packed)

    def seconds(self, cell: str, strict: bool = True) -> float:
        """Since 1970 (in UTC, where no zone is given), or since midnight where there is no date."""
        moment = _unpack(cell) if self.packed and _DIGITS_ALONE.fullmatch(cell) else _split(cell)
        if not moment:
            raise BadCell("is not a date or a time, as the rest of its column is. Correct it.")
        if not moment.fields and moment.parts["s"] is None and not moment.parts["fraction"]:
            raise BadCell("may be hours and minutes, or minutes and seconds. Save times as hh:mm:ss.")
        if moment.fields and strict and len(self.orders) > 1:
            first = "the year or the day" if "ymd" in self.orders else "the day or the month"
            raise BadCell(f"may put {first} first. Save dates as 2024-02-01 13:00:00.000.")
        day = _day(moment.fields, self.orders[0]) if moment.fields else int(moment.parts.get("days") or 0)
        if day is None:
            raise BadCell("is not a valid date. Correct it.")
        if moment.parts.get("minus"):
            return -self._clock(moment.parts)
        return DAY * day + self._clock(moment.parts)

    def _follows(self, last: _Moment, moment: _Moment, order: str) -> bool:
        before, after = _day(last.fields, order), _day(moment.fields, order)
        if before is None or after is None:
            return False
        return abs(DAY * (after - before) + self._clock(moment.parts) - self._clock(last.parts)) < DAY

    def _clock(self, parts: dict[str, str | None]) -> float:
        hours, minutes, seconds, fraction = (parts[key] or "" for key in ("h", "m", "s", "fraction"))
        if fraction and not seconds:
            hours, minutes, seconds = "", hours, minutes
        if (parts["point"] or ".") not in ".,":
            fraction = fraction.zfill(self.digits)
        hour = int(hours or 0)
        if half := parts.get("half"):
            hour = hour % 12 + 12 * (half[0] == "p")
        zone = 0
        if sign := parts.get("sign"):
            zone = (3600 * int(parts["zh"] or 0) + 60 * int(parts["zm"] or 0)) * int(f"{sign}1")
        return 3600 * hour + 60 * int(minutes or 0) + int(seconds or 0) - zone + float(f"0.{fraction}")


def _split(cell: str) -> _Moment | None:
    if not 3 < len(cell) < 70 or _NUMBER.fullmatch(cell):
        return None
    cell = " ".join(cell.lower().split())
    for form in _FORMS:
        if match := form.fullmatch(cell):
            parts = match.groupdict()
            fields = (parts["a"], parts["b"], parts["c"]) if "a" in parts else ()
            if "mark" not in parts or _is_punctuated(fields, parts["mark"], parts["again"], bool(parts["h"])):
                return _Moment(fields, parts)
    return None


def _is_punctuated(fields: tuple[str, ...], mark: str, again: str, timed: bool) -> bool:
    """Whether three fields are set apart as those of a date are, and not as numbers or a time of day."""
    if names := sum(not field.isdigit() for field in fields):
        return names == 1 and all(
            between or not (left.isdigit() and right.isdigit())
            for left, between, right in ((fields[0], mark, fields[1]), (fields[1], again, fields[2]))
        )
    full_year = any(len(field) == 4 for field in fields)
    if (mark, again) == ("年", "月"):
        return True
    if mark != again or mark[:1] in ("", ","):
        return False
    return mark == "/" or (timed and mark in "-.") or (full_year and (timed or mark != ":"))


def _unpack(cell: str) -> _Moment:
    clock = {"h": cell[8:10], "m": cell[10:12], "s": cell[12:14], "fraction": cell[14:].lstrip(".,")}
    return _Moment((cell[:4], cell[4:6], cell[6:8]), {**clock, "point": "."})


@lru_cache(maxsize=1024)
def _day(fields: tuple[str, ...], order: str) -> int | None:
    """Days since 1970; None where the fields cannot be in that order."""
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if not (year.isdigit() and len(year) > 1 and day.isdigit() and len(day) < 3):
        return None
    if month.isdigit() and len(month) > 2:
        return None
    try:
        number = _MONTHS.get(month) or int(month)
        return date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
