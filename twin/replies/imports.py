"""What was imported, and what was taken back."""

from twin.history.clock import iso
from twin.replies import data_shapes
from twin.store import Store
from twin.store.rows import time_text
from twin.store.withdrawals import Withdrawal

_LISTED, _SHOWN = 50, 5  # imports and withdrawals, and the values of each withdrawal


def imports(store: Store) -> data_shapes.Imports:
    zone, measurements = store.plant.zone, store.measurements
    return {
        "imports": [
            {
                "id": x.id,
                "time": iso(int(x.time), zone),
                "who": x.who,
                "file": x.file,
                "count": x.count,
                "withdrawn": bool(x.withdrawn),
            }
            for x in measurements.imports.recent(_LISTED)
        ],
        "withdrawals": [withdrawal(store, x) for x in list(measurements.withdrawals.all().values())[:_LISTED]],
    }


def withdrawal(store: Store, x: Withdrawal) -> data_shapes.Withdrawal:
    zone = store.plant.zone
    values: list[data_shapes.Withdrawn] = [
        {"signal": signal, "time": time_text(time, daily, zone), "sample": sample, "value": value, "censored": censored}
        for signal, sample, time, daily, value, censored in store.measurements.withdrawals.values(x.id, _SHOWN)
    ]
    return {
        "id": x.id,
        "time": iso(int(x.time), zone),
        "who": x.who,
        "reason": x.reason,
        "of_import": x.batch or None,
        "count": x.count,
        "values": values,
    }
