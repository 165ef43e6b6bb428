"""Dates and times as people write them."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from connectors.points import EARLIEST, LATEST, SourceError, epoch_seconds

Order = Literal["day", "month"]

ORDERS: tuple[Order, Order] = "day", "month"
DAY = 86400
_YEAR_FIRST = re.compile(r"^(\d{4})-(\d\d)-(\d\d)")
_EPOCH = date(1970, 1, 1).toordinal()
_EPOCH_MOMENT = datetime.fromordinal(_EPOCH)
_SERIAL_EPOCH = 25569  # 1970 in a spreadsheet's day count
_MONTH_NAMES = (
    "jan jän ene gen|feb fév fev|mar mär mrz maa mrt|apr avr abr|may mai mei mag|jun juin giu|"
    "jul juil lug|aug aoû aou ago|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
_MONTH_ENDINGS = re.compile(
    r"|t|s|z|n|l|r|e|y|i|o|ch|zo|ne|ro|rt|et|io|let|il|ust(us)?|sto|r?uar[iy]?|vier|rier|rero|t?i?emb(er|re)|[ou]b(er|re)"
)
_CLOCK = re.compile(
    r"(?:^|[T_,\s]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\.?)?\s*(?:Uhr|uur|h)?"
    r"\s*(?:\(?([a-z]{1,4})\)?)?(?:([+-])(\d\d?):?(\d\d)?)?$",
    re.IGNORECASE,
)
# Hours east of UTC. CST is also China's, which the plant's own zone settles.
_ZONE_NAMES: dict[Any, str] = {
    **{-10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT", -4: "EDT AST", -3: "ADT"},
    **{0: "Z UTC GMT WET", 1: "CET MEZ MET BST WEST", 2: "CEST MESZ MEST EET SAST", 3: "EEST", 8: "AWST HKT SGT"},
    **{9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT", 12: "NZST", 13: "NZDT"},
}
ZONES = {name: 3600.0 * hours for hours, names in _ZONE_NAMES.items() for name in names.split()}
# A letter tells the two passes of autumn's doubled hour apart. These stand in for their offsets.
FIRST_PASS, SECOND_PASS = math.inf, -math.inf
_OFFSETS = ZONES | {"": math.nan, "D": FIRST_PASS, "A": FIRST_PASS, "S": SECOND_PASS, "B": SECOND_PASS}
_CLOCK_FIRST = re.compile(
    r"(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:\s*[ap]\.?\s?m\b\.?)?(?:\s*Uhr)?"
    r"(?:\s(?-i:[A-Z]{3,4})(?=,?\s+\d+\W+\w+\W+\d))?)[\s,;-]+(?:(?:on|am) )?(.{6,}?)(\s(?-i:[A-Z]{3,4}))?",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"^(\D+ \d\d?) (\d\d:\d\d:\d\d(?: [A-Z]{3,4})?) (\d{4})$")  # as Java and C write it
_HALF_DAYS = {
    "上午": "am",
    "凌晨": "am",
    "早上": "am",
    "下午": "pm",
    "晚上": "pm",
    "vorm.": "am",
    "nachm.": "pm",
    "v.m.": "am",
    "n.m.": "pm",
}
_HALF_DAY = re.compile("|".join(map(re.escape, _HALF_DAYS)))
_DOTTED = re.compile(r"(.{6,})[\sT](\d\d?)(?:[h.](\d\d)(?:\.(\d\d))?)?(?: ?(?:Uhr|uur|h|时))?( ?[AaPp][Mm])?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ](?!24)\d\d:\d\d(?::[0-5]\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?", re.ASCII)
_LETTER_WITHIN = re.compile(r"(?<=\d)([AB])(:\d\d(?::\d\d)?)$")  # as in 2A:30
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:[T _]?([0-2]\d)([0-5]\d)([0-5]\d)?(Z)?)?")
_WEEKDAYS = "mo|tu|we|th|fr|sa|su|di|mi|do|so|ma|wo|vr|za|zo|lu|me|je|ve|sá|ju|vi"  # how their names start
# One counts as such only before a whole date, since `mar` is also March.
_WEEKDAY = re.compile(
    rf"^(?:{_WEEKDAYS})[^\W\d]{{0,8}}[.,]*\s+(?=\d+[-/.] ?\w+[-/.]|\d\w*\.? [^\W\d]|\d+[^\W\d]{{3}}|[^\W\d])"
    r"|\s*[(（]?(?:星期|周).[)）]?",
    re.IGNORECASE,
)

ORDER_REMEDY = "Pass --day-first or --month-first, or set day_first under [files] in the plant file."


class Stamp(NamedTuple):
    seconds: float  # on the wall clock, as if it were UTC
    daily: bool
    offset: float  # s east of UTC, or NaN where the text names no zone


class Ambiguous(ValueError):
    """Day and month could be either way round."""


def split_clock(text: str) -> tuple[str, float | None, float]:
    """The date's text, the seconds into the day and the zone's offset."""
    text = _LETTER_WITHIN.sub(r"\2\1", text[:100].strip().strip("'"))
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups()
        text = f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{zone or ''}" if hour else "")
    if not text[:4].isdigit() or not text.isascii():
        text = _in_usual_order(text)
    colon = text.find(":")
    if colon < 0:
        dotted = _DOTTED.fullmatch(text)
        if not (dotted and readings_of(dotted[1].strip())):
            return text, None, math.nan
        day, hour, minute, second, half = dotted.groups("")
        return split_clock(f"{day} {hour}:{minute:0>2}:{second:0>2}{half}")
    start = max(colon - 2 if text[colon - 2 : colon].isdigit() else colon - 1, 0)
    return text[:start].rstrip("Tt_, \u00a0"), *_clock(text[start:])


def _in_usual_order(text: str) -> str:
    """The date, the time of day, AM or PM, and the zone."""
    if half := _HALF_DAY.search(text):
        text = f"{text[: half.start()]} {text[half.end() :].strip()}".strip() + f" {_HALF_DAYS[half[0]]}"
    text = re.sub(r"^(\d\d?)h(\d\d)\b", r"\1:\2", _YEAR_LAST.sub(r"\1 \3 \2", text))
    first = _CLOCK_FIRST.fullmatch(text) if ":" in text[:3] else None
    return f"{first[2]} {first[1]}{first[3] or ''}" if first and readings_of(first[2]) else text


def half_day(text: str) -> str:
    """`am` or `pm`, or nothing."""
    letters = _HALF_DAYS.get(text.strip().lower()) or re.sub(r"[.\s]", "", text.lower())
    return f"{letters[0]}m" if letters in ("am", "pm", "a", "p") else ""


def is_weekday(word: str) -> bool:
    return bool(re.fullmatch(rf"{_WEEKDAYS}|mon|tue|wed|thu|fri|sat|sun", word.lower()))


def month_of(word: str) -> int:
    """0 for what is no month's name."""
    word = word.lower()
    return (_MONTHS.get(word[:4]) or _MONTHS.get(word[:3], 0)) * bool(_MONTH_ENDINGS.fullmatch(word[3:]))


@lru_cache(maxsize=100_000)
def _clock(text: str) -> tuple[float, float]:
    if not (match := _CLOCK.match(text)):
        raise ValueError
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if match[4]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second >= 61 or seconds > DAY:
        raise ValueError
    zone = (match[5] or "").upper()
    if zone not in _OFFSETS:
        raise ValueError
    return seconds, int(f"{match[6]}1") * (int(match[7]) * 3600 + int(match[8] or 0) * 60) if match[6] else _OFFSETS[
        zone
    ]


@lru_cache(maxsize=100_000)
def readings_of(text: str) -> dict[Order, int]:
    """Days since 1970, under each order of day and month in which the text is a date."""
    parts = re.findall(
        r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|[年月日]|\bdel?\b", " ", _WEEKDAY.sub("", text)).lower()
    )
    words = [part for part in parts if not part.isdecimal()]
    numbers = [part for part in parts if part.isdecimal()]
    if (
        len(parts) != 3
        or len(words) > 1
        or (not words and not re.fullmatch(r"\d+([-/.年]) ?\d+(\1|月) ?\d+[.日]?", _WEEKDAY.sub("", text)))
    ):
        return {}
    if words:
        month = _MONTHS.get(words[0][:4]) or _MONTHS.get(words[0][:3], 0)
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        forms = [(year, month, int(day))] * 2
    elif len(numbers[0]) == 4:
        forms = [(numbers[0], int(numbers[1]), int(numbers[2]))] * 2
    else:
        forms = [(numbers[2], int(numbers[1]), int(numbers[0])), (numbers[2], int(numbers[0]), int(numbers[1]))]
    found: dict[Order, int] = {}
    for order, (year, month, day_of_month) in zip(ORDERS, forms):
        whole = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        with suppress(ValueError, OverflowError):
            found[order] = date(whole * (len(year) in (2, 4)), month, day_of_month).toordinal() - _EPOCH
    return found


def is_date(text: str) -> bool:
    return bool(readings_of(_day_text(text)))


def is_clock(text: str) -> bool:
    day, seconds = _day_and_seconds(text)
    return seconds is not None and not day


def with_colon(clock: str) -> str:
    """A time of day in a column of its own, where it may be written 0800, 08.00, 8h00 or 08-09."""
    if span := re.fullmatch(r"(\d\d?)(?::00)? ?[-–] ?(\d\d?)(?::00)?", clock):
        return f"{span[1]}:00" if (int(span[2]) - int(span[1])) % 24 == 1 else clock
    if re.fullmatch(r"\d\d?\s?([ap]\.?\s?m\.?|h|uhr|时)", clock, re.IGNORECASE):
        return re.sub(r"^(\d+)\s?(时|h$)?", r"\1:00 ", clock)
    if re.fullmatch(r"\d{1,4}", clock):
        return f"{int(clock) // 100}:{int(clock) % 100:02}"
    return re.sub("[.h]", ":", clock) if re.fullmatch(r"\d\d?([.h]\d\d){1,2}", clock) else clock


def counted_time(text: str) -> Stamp | None:
    """A spreadsheet's serial number, or an epoch."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    if EARLIEST <= (number - _SERIAL_EPOCH) * DAY <= LATEST:
        return Stamp(round((number - _SERIAL_EPOCH) * DAY), number.is_integer(), math.nan)
    return Stamp(epoch_seconds(number), False, 0.0) if EARLIEST <= epoch_seconds(number) <= LATEST else None


@lru_cache(maxsize=200_000)  # a long file has each time once for every signal
def parse_time(text: str, order: Order | None) -> Stamp:
    if _ISO.fullmatch(text):  # the quick way, as most large files have it
        moment = datetime.fromisoformat(text)
        if (zone := moment.utcoffset()) is None:
            return Stamp((moment - _EPOCH_MOMENT).total_seconds(), False, math.nan)
        east = zone.total_seconds()
        return Stamp(moment.timestamp() + east, False, east)
    day, seconds, offset = split_clock(text)
    days = readings_of(day)
    if not days and (counted := counted_time(day)):
        return counted if seconds is None else Stamp(counted.seconds + seconds, False, offset)
    if order is None and len(set(days.values())) > 1:
        raise Ambiguous
    if not days or (order and order not in days):
        raise ValueError
    return Stamp(DAY * (days[order] if order else next(iter(days.values()))) + (seconds or 0), seconds is None, offset)


def settle_order(texts: Iterable[str]) -> Order | None:
    """Whether day or month comes first: by a day above 12, or else by readings that run on across midnight.

    None where no date depends on it.
    """
    doubtful, previous, votes = "", None, set()
    for text in texts:
        day, seconds = _day_and_seconds(text)
        days = readings_of(day)
        if len(days) == 1:
            return next(iter(days))
        if not days:
            continue
        if days["day"] != days["month"]:
            doubtful = doubtful or day
        elif not doubtful and re.match(r"\d{4}|.*[^\W\d]{3}", _WEEKDAY.sub("", day)):
            return None
        if seconds is not None and previous and previous[0] != days:
            gaps = {order: abs((days[order] - previous[0][order]) * DAY + seconds - previous[1]) for order in days}
            votes |= {order for order, gap in gaps.items() if gap <= DAY / 2 < max(gaps.values())}
        previous = (days, seconds) if seconds is not None else None
    if doubtful and len(votes) != 1:
        one, other = (date.fromordinal(_EPOCH + n) for n in readings_of(doubtful).values())
        raise SourceError(
            f"{doubtful} could be {one.day} {one:%B} or {other.day} {other:%B}, and no row settles it. " + ORDER_REMEDY
        )
    return votes.pop() if doubtful else None


def settle_mixed(texts: list[str]) -> tuple[Order | None, bool] | None:
    """For a column of both year-first and other dates: the others' order, and whether the former are swapped.

    A spreadsheet turns only those typed dates into date cells that it can read its own way round. The reading in which
    the rows follow each other best counts. None if the column is not mixed, or if that does not settle it.
    """
    days = [day for day in map(_day_text, texts) if readings_of(day)]
    cells, typed = ([x for x in days if bool(_YEAR_FIRST.match(x)) == wanted] for wanted in (True, False))
    orders = [order for order in ORDERS if all(order in readings_of(x) for x in typed)]
    if not (cells and orders and any(len({*readings_of(x).values()}) > 1 or len(readings_of(x)) == 1 for x in typed)):
        return None
    swappable = all(len(readings_of(x)) == 1 for x in typed) and all(readings_of(swapped(x)) for x in cells)

    def disorder(order: Order, swap: bool) -> tuple[int, int]:
        numbers = [readings_of(swapped(x) if swap else x)[order] for x in days]
        steps = [b - a for a, b in pairwise(numbers)]
        return min(sum(x < 0 for x in steps), sum(x > 0 for x in steps)), sum(map(abs, steps))

    ranked = sorted((disorder(order, swap), swap, order) for order in orders for swap in {False, swappable})
    (best, swap, order), rival = ranked[0], ranked[1][0] if ranked[1:] else (len(days), 0)
    if best[0] < rival[0] or 2 * best[1] <= rival[1]:
        return order, swap
    return (orders[0], False) if len(orders) == 1 else None


def swapped(text: str) -> str:
    return _YEAR_FIRST.sub(r"\1-\3-\2", text)


def _day_and_seconds(text: str) -> tuple[str, float | None]:
    with suppress(ValueError):
        return split_clock(text)[:2]
    return "", None


def _day_text(text: str) -> str:
    return _day_and_seconds(text)[0]
