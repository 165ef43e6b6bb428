"""What people take back, from the terminal or the dashboard: a result, an import, or a probe's period."""

import time
from datetime import date, datetime

from twin.errors import InputError
from twin.plant.instruments import Instrument, Kind, kind_of
from twin.replies import data_shapes
from twin.replies.imports import withdrawal
from twin.store import Store
from twin.store.withdrawals import Wanted, Withdrawal


def withdrawn_result(
    store: Store, signal: str, when: str, sample: str | None, value: float | None, who: str, reason: str
) -> data_shapes.Withdrawal:
    store.plant.check_signal(signal)
    try:
        moment = datetime.fromisoformat(when) if ":" in when else date.fromisoformat(when)
        if not 1980 <= moment.year < 2100:
            raise ValueError
    except ValueError:
        raise InputError(f'"{when[:40]}" is no date or time. Write it like 2024-03-31 or "2024-03-31 14:00".') from None
    wanted = Wanted(signal, moment, kind_of(sample), value)
    return _told(store, store.measurements.withdrawals.of_result(wanted, who, reason, time.time()))


def withdrawn_import(store: Store, key: int, who: str, reason: str) -> data_shapes.Withdrawal:
    return _told(store, store.measurements.withdrawals.of_import(key, who, reason, time.time()))


def instrument_to_mark(store: Store, signal: str, kind: Kind | None, name: str) -> Instrument:
    """Unless its kind is given, a probe goes before the lab, whose results are evidence."""
    if name not in store.plant.instrument_names(signal):
        raise InputError(f'{signal} has no instrument "{name[:80]}". GET /api/v1/status lists them.')
    kinds = [x.kind for x in store.measurements.instruments(signal) if x.name == name]
    if kind is None and len(kinds) > 1 and Kind.PROBE not in kinds:
        raise InputError(f"{signal} has grabs and composites. Say which as `sample`.")
    return Instrument(signal, min(kinds, default=Kind.PROBE) if kind is None else kind, name)


def _told(store: Store, found: Withdrawal) -> data_shapes.Withdrawal:
    store.jobs.request("forecast", "withdrawal", found.who, found.time)
    return withdrawal(store, found)
