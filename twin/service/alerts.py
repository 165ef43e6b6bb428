"""Decide what someone must be told: once at its start, again if it gets clearly worse, and once at its end.

What is open, the past alerts and the outbox change in one transaction, so a restart neither loses nor repeats one.
"""

import json
import uuid
from typing import Any, Literal, TypeVar
from urllib.parse import urlencode

from twin.errors import listed
from twin.history.clock import iso
from twin.plant.plant import Plant
from twin.plant.rules import Rule
from twin.replies.shapes import Breach, Notice, Permit, RuleRisk, Standing
from twin.service.freshness import duration
from twin.store import Store

MAIL = "mail"
_WORSE_BREACH, _WORSE_RISK = 1.25, 0.25  # times the share of the limit that was last told, and more than the risk
_OVER = 0.5  # of the threshold, below which a risk has ended
_MOST_KEPT = 500

Kind = Literal["breach", "risk", "upset", "data", "health", "test", "report"]
Event = Literal["start", "worse", "end"]
Reply = TypeVar("Reply", Breach, RuleRisk, Standing)
_SUBJECTS: dict[tuple[Kind, Event], str] = {
    ("breach", "start"): "a limit on {label} is broken",
    ("breach", "worse"): "the breach of {label} is worse",
    ("breach", "end"): "the breach of {label} has ended",
    ("risk", "start"): "a limit on {label} is at risk",
    ("risk", "worse"): "the risk for {label} has risen",
    ("risk", "end"): "the risk for {label} has ended",
    ("upset", "start"): "the plant is upset",
    ("upset", "end"): "the upset has ended",
    ("data", "start"): "data have stopped coming",
    ("data", "worse"): "more data have stopped coming",
    ("data", "end"): "the data come again",
    ("health", "start"): "the twin is failing",
    ("health", "end"): "the twin works again",
    ("report", "start"): "the month's report",
    ("test", "start"): "a test alert",
}
_LOOK = {
    "breach": "Check the result, and what your permit asks you to report. The Permit page has the period.",
    "risk": "Look at the Outlook, and try a remedy under What if. The Permit page has the room that is left.",
    "upset": "Take a grab sample to confirm it. The Outlook has what is to come.",
    "data": "Forecasts are less sure until they come again. Check the instruments, and the sources on the Data page.",
    "health": "Forecasts and warnings may be out of date until it is mended. Run twin status, and look at the log.",
}
_PAGES = {
    "breach": "permit",
    "risk": "outlook",
    "upset": "outlook",
    "data": "data",
    "health": "data",
    "report": "report",
}
_MOST_NAMED = 5  # signals in one alert


def notice(plant: Plant, kind: Kind, event: Event, text: str, now: float, about: Any = None) -> Notice:
    """Word one alert.

    `about` has the rule's `signal`, `label` and `rule`. What matters most comes first, as a phone shows little.
    """
    about = about or {}
    time = iso(int(now), plant.zone)
    link = _link(plant, kind, about.get("signal"))
    guide = " This is a guide, not the legal report." if about else ""
    paragraphs = (
        plant.display.sentence(text[0].upper() + text[1:]),
        _LOOK.get(kind) if event != "end" else None,
        link,
        f"Twin at {plant.file.name}, {time[:10]} {time[11:16]}.{guide}",
    )
    found = Notice(
        id=uuid.uuid4().hex,
        time=time,
        plant=plant.file.name,
        kind=kind,
        event=event,
        signal=about.get("signal"),
        rule=about.get("rule"),
        subject=f"{plant.file.name}: {_SUBJECTS[kind, event].format(label=about.get('label'))}",
        body="\n\n".join(filter(None, paragraphs)),
    )
    if link:
        found["link"] = link
    return found


def _link(plant: Plant, kind: Kind, signal: str | None) -> str | None:
    if not (url := plant.file.service.url):
        return None
    query = f"?{urlencode({'signal': signal})}" if signal else ""
    return f"{url.rstrip('/')}/#{_PAGES.get(kind, 'today')}{query}"


def past_alerts(store: Store) -> list[Notice]:
    return store.database.document("alerts:past") or []


def tell(store: Store, found: Notice, *, send: bool = True) -> None:
    with store.database.transaction():
        store.database.put_document("alerts:past", [found, *past_alerts(store)][:_MOST_KEPT])
        for channel in store.plant.file.alerts.channels if send else ():
            store.outbox.put(channel, None, json.dumps(found).encode())


def note_undelivered(store: Store, key: str, reasons: list[str]) -> None:
    with store.database.transaction():
        past = past_alerts(store)
        for found in past:
            if found["id"] == key:
                found["undelivered"] = list(dict.fromkeys([*found.get("undelivered", []), *reasons]))
        store.database.put_document("alerts:past", past)


def tell_of_silence(store: Store, stopped: dict[str, float], now: float) -> None:
    """Raise an alert for data that have stopped, or have come again.

    `stopped` has the seconds since each signal's last sound value. Each is told once, until it has come again.
    """
    told = store.database.document("alerts:stopped") or []
    if sorted(stopped) == told:
        return
    new = [name for name in stopped if name not in told]
    with store.database.transaction():
        store.database.put_document("alerts:stopped", sorted(stopped))
        if new:
            names = [store.plant.signals[name].label for name in new[:_MOST_NAMED]]
            names += [f"{len(new) - _MOST_NAMED} more"] if new[_MOST_NAMED:] else []
            text = f"Nothing sound has come of {listed(names)} for {duration(min(stopped[name] for name in new))}."
            tell(store, notice(store.plant, "data", "worse" if told else "start", text, now))
        elif not stopped:
            tell(store, notice(store.plant, "data", "end", "No signal is overdue any more.", now))


def tell_of_permit(store: Store, permit: Permit, doubts: list[str], now: float) -> None:
    """Raise an alert for each breach or risk that is new, worse or over.

    `doubts` are those about the forecast. A rule that the plant file no longer has is forgotten.
    """
    before, after = store.database.document("alerts:open") or {}, {}
    for rule in store.plant.rules:
        about = {"signal": rule.signal, "label": store.plant.signals[rule.signal].label, "rule": rule.text}
        state = after[rule.key] = dict(before.get(rule.key) or {"breach": None, "told": [], "risk": None})
        breaches, risk = _of(rule, permit["breaches"]), next(iter(_of(rule, permit["risks"])), None)
        # Once the last breach is old, the period under way may still allow no all-clear.
        waiting = not breaches and any(x["kept"] is False for x in _of(rule, permit["rules"]))
        if not waiting and (news := _of_breaches(state, breaches, rule, about["label"])):
            tell(store, notice(store.plant, "breach", *news, now, about))
        # A signal that nobody measures has the model's word alone.
        measured = any(x["risk"] is not None for x in permit["rules"] if x["signal"] == rule.signal)
        if risk and (measured or state["risk"]) and (news := _of_risk(state, risk, permit["threshold"])):
            tell(store, notice(store.plant, "risk", news[0], " ".join([news[1], *doubts[:1]]), now, about))
    if after != before:
        store.database.put_document("alerts:open", after)


def tell_of_upset(store: Store, finding: str | None, now: float) -> None:
    if bool(finding) != bool(store.database.document("alerts:upset")):
        store.database.put_document("alerts:upset", bool(finding))
        text = finding or "The measurements are back within what the model expects."
        tell(store, notice(store.plant, "upset", "start" if finding else "end", text, now))


def _of(rule: Rule, replies: list[Reply]) -> list[Reply]:
    return [x for x in replies if (x["signal"], x["rule"]) == (rule.signal, rule.text)]


def _of_breaches(state: dict[str, Any], breaches: list[Breach], rule: Rule, label: str) -> tuple[Event, str] | None:
    """`breaches` has the latest first. `state` has their windows, and the share of the limit last told while one lasts.

    Broken days that follow each other are one breach, but each week, month or year is its own.
    """
    new, level = [x for x in breaches if x["last"] not in state["told"]], state["breach"]
    lasting, worst = any(x["lasting"] for x in breaches), max(new or breaches[:1], key=lambda x: x["use"], default=None)
    state["told"] = [x["last"] for x in breaches]
    more = f" So far, {len(new)} periods have broken it." * (len(new) > 1)
    if new and worst and (level is None or not rule.rolls):
        state["breach"] = worst["use"] if lasting else None
        return "start", worst["text"] + more + " Later results have kept it." * (not lasting)
    if level is not None and not lasting:
        state["breach"], last = None, f" Before that, {worst['text']}" if new and worst else ""
        how = "The newest results for {} no longer break" if breaches else "No recent result for {} breaks"
        return "end", f"{how.format(label)} the rule: {rule.text}.{last}"
    if level is not None and worst and worst["use"] >= _WORSE_BREACH * level:
        state["breach"] = worst["use"]
        return "worse", worst["text"]
    return None


def _of_risk(state: dict[str, Any], found: RuleRisk, threshold: float) -> tuple[Event, str] | None:
    """While a measured breach lasts, its risk is no news."""
    risk, level = found["risk"], state["risk"]
    if level is not None and risk < _OVER * threshold:
        state["risk"] = None
        return "end", f"The risk for {found['label']} is down to {100 * risk:.0f} %. The rule is {found['rule']}."
    if risk < (threshold if level is None else level + _WORSE_RISK) or state["breach"] is not None:
        return None
    state["risk"] = risk
    return "start" if level is None else "worse", found["text"]
