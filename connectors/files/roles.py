"""What each column of a table means: part of the time, a name, a place, a value, or something said of a value."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from connectors.files.header import ISSUED, UNIT, Header
from connectors.files.rows import is_number
from connectors.files.times import ZONES, half_day, is_clock, is_date, with_colon
from connectors.points import SAMPLES, SourceError
from connectors.quality import is_good, is_verdict, judged_by
from connectors.words import WORDS, is_side


@dataclass(frozen=True)
class Clock:
    """The columns that give the time of day."""

    time: int
    in_hours: bool
    minute: int | None
    half: int | None  # AM or PM

    def text(self, cells: list[str]) -> str:
        """Empty where it is marked as unknown."""
        text, minute, half = ("" if i is None else cells[i].strip() for i in (self.time, self.minute, self.half))
        if not re.search(r"\d", text):
            return ""
        text = f"{text}:{minute or 0:0>2}" if self.in_hours and text.isdecimal() else with_colon(text)
        return f"{text} {half_day(half)}".strip()


@dataclass(frozen=True)
class Roles:
    values: list[int]
    clock: Clock | None
    zone: int | None  # of each row, such as CEST
    key: int | None  # makes it a long table, of one value
    unit: int | None  # of each row
    place: int | None  # where each row was sampled
    issued: int | None  # when each row was forecast or planned
    sample: int | None  # how each row's was taken
    instrument: int | None  # beside that, in Twin's own export
    kinds: list[int]  # of sample, which may be the lab's own blank or spike
    # By column of values, those that hold:
    verdicts: dict[int, list[int]]  # its quality or status
    flags: dict[int, list[int]]  # its < or >, or a lab's remark
    limits: dict[int, list[int]]  # its detection limit


def roles_of(header: Header) -> Roles:
    names, rows = header.names, header.rows
    clock = _clock(names, rows, header.time)
    issued = next((i for i, x in enumerate(names) if i != header.time and ISSUED.fullmatch(x)), None)
    zone = next(
        (i for i in range(len(names)) if rows and all(row[i].strip() in ZONES.keys() - {"Z"} for row in rows)), None
    )
    timing = header.time, issued, zone, *((clock.time, clock.minute, clock.half) if clock else ())
    sample = next((i for i, x in enumerate(names) if _holds_samples(x, [row[i] for row in rows])), None)
    instrument = names.index("instrument") if sample is not None and "instrument" in names else None
    others = [i for i in range(len(names)) if i not in (*timing, sample, instrument)]
    times = [(row[header.time], clock.text(row) if clock else "") for row in rows]
    key, value = _long_columns(names, rows, others, times)
    others = [i for i in others if i not in (key, value)]
    lone = sum(judged_by(names[i]) is None for i in others) == 2  # a wide table of one signal
    unit = _headed("units", names, others) if key is not None or lone else None
    others = [i for i in others if i != unit]
    verdicts = _verdict_columns(names, rows, others, value)
    others = [i for i in others if not any(i in x for x in verdicts.values())]
    flags = _beside(names, [i for i in others if _is_flags(names[i], {row[i].strip() for row in rows})], others, value)
    limits = _beside(
        names, [i for i in others if WORDS["limit"].within(re.sub(r"[(\[].*|mL", "", names[i]))], others, value
    )
    limits = {i: x for i, x in limits.items() if value is not None or all(_is_about(names[j], names[i]) for j in x)}
    others = [i for i in others if not any(i in x for x in (*flags.values(), *limits.values()))]
    kinds = [i for i in others if WORDS["kind"].within(names[i])]
    others = [i for i in others if i not in kinds or not any(WORDS["control"].names(row[i]) for row in rows)]
    labels = [(*moment, "" if key is None else row[key]) for moment, row in zip(times, rows)]
    place = _headed("place", names, others)
    sides = (i for i in others if _holds_sides(rows, i))
    place = next(sides, _telling_apart(rows, others, labels)) if place is None else place
    values = [i for i in others if i != place and not any(is_date(row[i]) for row in rows[:5])]
    values = values if value is None else [value]
    return Roles(values, clock, zone, key, unit, place, issued, sample, instrument, kinds, verdicts, flags, limits)


def _holds_samples(name: str, cells: list[str]) -> bool:
    """Under the heading `sample`, a misspelt one is an error to name, and no reason to pass over the column."""
    named = [x.strip().lower() in SAMPLES for x in cells if x.strip()]
    return any(named) and (all(named) or name.lower() == "sample")


def _headed(kind: str, names: list[str], columns: Iterable[int]) -> int | None:
    return next((i for i in columns if WORDS[kind].names(names[i])), None)


def _clock(names: list[str], rows: list[list[str]], time: int) -> Clock | None:
    """If the dates have no time of day but midnight: the nearest column of such times, or one that is headed so."""
    if any(re.search(r":(?!00(:00)?$)|[1-9]\d?:", row[time].replace("00:00:00", "")) for row in rows):
        return None
    cells = {i: [row[i].strip() for row in rows if re.search(r"\d", row[i])] for i in range(len(names)) if i != time}
    clocks = [
        i
        for i, x in cells.items()
        if sum(map(is_clock, x)) > 0.5 * (len(x) if WORDS["clock"].names(names[i]) else len(rows))
    ]
    headed = _headed("clock", names, (i for i, x in cells.items() if x and not any(map(is_date, x))))
    if (column := min(clocks, key=lambda i: abs(i - time), default=headed)) is None:
        return None
    hours = all(x.isdecimal() and int(x) <= 24 for x in cells[column])
    minute, once = _headed("minute", names, cells.keys() & {column + 1}), len({x[time] for x in rows}) == len(rows) > 1
    if hours and once and minute is None and WORDS["time"].without(names[column]).strip():
        return None  # one for each day, such as the hours that a pump has run
    if not (
        clocks or hours or any(is_clock(with_colon(x)) and not (x.isdecimal() and len(x) < 3) for x in cells[column])
    ):
        raise SourceError(f'the column "{names[column]}" holds no clear times of day. Write them like 14:00.')
    half = next((i for i in cells if _are_half_days([row[i].strip() for row in rows])), None)
    return Clock(column, hours, minute if hours else None, half)


def _are_half_days(cells: list[str]) -> bool:
    """A lone A may be a shift."""
    return {x.upper() for x in cells} == {"A", "P"} or 2 * sum(len(x) > 1 and bool(half_day(x)) for x in cells) > len(
        cells
    )


def _long_columns(
    names: list[str], rows: list[list[str]], others: list[int], times: list[tuple[str, str]]
) -> tuple[int | None, int | None]:
    """Those of the name and the value. Without a known heading, the name is what best tells one time's rows apart."""
    plain = [
        i for i in others if not (is_verdict(names[i]) or any(WORDS[x].within(names[i]) for x in ("units", "limit")))
    ]
    numeric = [i for i in plain if any(is_number(row[i]) for row in rows) and not WORDS["flag"].within(names[i])]
    repeats = len(set(times)) < len(times)
    headed = [i for i in others if WORDS["key"].names(names[i])]
    values = [i for i in plain if WORDS["value"].names(names[i])]
    if not values and (headed or repeats):
        values = [i for i in numeric if WORDS["value"].within(names[i])]
    if not values and headed:
        values = [i for i in numeric if i not in headed and names[i] and not WORDS["number"].within(names[i])]
    keys = headed or [i for i in plain if _is_wordy(rows, i) and not UNIT.fullmatch(names[i])]

    def rank(i: int) -> tuple[bool, int, int]:
        aside = WORDS["place"].names(names[i]) or bool(WORDS["flag"].within(names[i]))
        aside = aside or all(WORDS["side"].names(row[i]) for row in rows)
        distinct = len({(moment, row[i]) for moment, row in zip(times, rows)})
        return aside, -distinct, len({row[i] for row in rows}) * (distinct > len(set(times))) * (not headed)

    keys = sorted((i for i in keys if i not in values), key=rank)
    return (keys[0], values[0]) if keys and len(values) == 1 else (None, None)


def _holds_sides(rows: list[list[str]], column: int) -> bool:
    """In most rows, or bare in most that are filled. The French `inf. à 0,5` is a limit, and no influent."""
    cells = [row[column] for row in rows if row[column].strip()]
    if 1 < len(cells) < len(rows) and 2 * sum(map(is_side, cells)) > len(cells):
        return True
    named = [x for x in cells if WORDS["side"].within(x) and not WORDS["undetected"].names(x.rstrip("0123456789., "))]
    return len(cells) == len(rows) and _is_wordy(rows, column) and 2 * len(named) > len(rows)


def _is_wordy(rows: list[list[str]], column: int) -> bool:
    return all(row[column].strip() and not (is_number(row[column]) or is_date(row[column])) for row in rows)


def _telling_apart(rows: list[list[str]], columns: list[int], labels: list[tuple[str, str, str]]) -> int | None:
    """A column of few words without which many rows would be of the same time and name."""
    doubled = len(labels) - len(set(labels))
    for i in sorted(
        (i for i in columns if doubled >= 0.2 * len(rows) and _is_wordy(rows, i)),
        key=lambda i: len({x[i] for x in rows}),
    ):
        if len(rows) - len({(*label, row[i]) for label, row in zip(labels, rows)}) <= 0.1 * doubled:
            return i if len({row[i] for row in rows}) < len(rows) or len(rows) < 5 else None
    return None


def _verdict_columns(
    names: list[str], rows: list[list[str]], others: list[int], value: int | None
) -> dict[int, list[int]]:
    """One such as `NH4 Quality` judges that column. A plain one judges its row, or if repeated the column before it."""
    by_name, about = {names[i].lower(): i for i in others}, {i: judged_by(names[i]) for i in others}
    unnamed = [i for i in others if about[i] not in ("", *by_name) and _are_verdicts([row[i] for row in rows])]
    if value is not None:
        return {value: [i for i in others if about[i] in ("", "result", "value") or i in unnamed]}
    about |= dict.fromkeys(unnamed, "")
    plain, found = [i for i in others if about[i] == ""], defaultdict(list)
    values, repeated = (
        [i for i in others if about[i] is None],
        len({names[i].lower() for i in plain}) < len(plain) or bool(unnamed and plain[1:]),
    )
    for i in others:
        if about[i] and about[i] in by_name:
            found[by_name[about[i] or ""]].append(i)
        elif about[i] == "":
            own = repeated or (i in unnamed and any(x > i for x in values))
            for column in [x for x in values if x < i][-1:] if own else values:
                found[column].append(i)
    return dict(found)


def _are_verdicts(cells: list[str]) -> bool:
    """A dead probe's column is Bad throughout, and judges no other."""
    words = [x.strip() for x in cells if x.strip()]
    return all(map(WORDS["verdict"].names, words)) and any(is_good("", x) for x in words)


def _is_flags(name: str, cells: set[str]) -> bool:
    signs = bool(cells - {""}) and cells <= {"", *"<>=≤≥", "<=", ">="}
    headed = WORDS["flag"].within(name) or WORDS["detected"].names(name)
    return signs or (bool(headed) and not any(map(is_number, cells)))


def _is_about(name: str, other: str) -> bool:
    return WORDS["limit"].names(name) or name.startswith(re.sub(r"\s*[(\[].*", "", other))


def _beside(names: list[str], columns: list[int], others: list[int], value: int | None) -> dict[int, list[int]]:
    """By the value that each is about. In a wide table a bare sign stands left of it, and a headed column right."""
    found, values = defaultdict(list), [i for i in others if i not in columns and not WORDS["limit"].names(names[i])]
    for i in columns:
        before = [x for x in values if x < i and not WORDS["flag"].within(names[x])][-1:]
        ahead = i + 1 in values and not any(names[x] and names[i].startswith(names[x]) for x in before)
        ahead = ahead and (
            not before or not names[i] or WORDS["sign"].names(names[i]) or names[i].startswith(names[i + 1])
        )
        for column in [value] if value is not None else [i + 1] if ahead else before:
            found[column].append(i)
    return dict(found)
