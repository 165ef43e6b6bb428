"""The status, as Prometheus metrics."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, get_args

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from twin.replies.shapes import Health, Status

_STATES = [x for x in get_args(Health) if x != "stopped"]


def metrics(status: Status) -> bytes:
    return generate_latest(_Collector(status))


@dataclass(frozen=True)
class _Collector:
    status: Status

    def collect(self) -> Iterator[Metric]:
        status, links = self.status, self.status["links"]
        yield GaugeMetricFamily("twin_stale", "1 while data are stale or absent", status["stale"])
        issued = datetime.fromisoformat(status["issued"]).timestamp() if status["issued"] else 0
        yield GaugeMetricFamily("twin_forecast_issued_seconds", "When the last forecast was issued", issued)
        yield CounterMetricFamily("twin_outbox_dropped", "Entries dropped from a full outbox", status["dropped"])
        failed = {kind: job["status"] == "failed" for kind, job in status["jobs"].items()}
        gauges: list[tuple[str, str, str, Any]] = [
            ("health", "1 for the present state", "state", {x: x == status["health"] for x in _STATES}),
            ("limit_risk", "Probability of breaking the limit on the worst day", "signal", status["risks"]),
            ("signal_stale", "1 while a signal is overdue", "signal", _column(status["signals"], "stale")),
            ("parameter", "Fitted parameters in force", "name", status["parameters"]),
            ("job_failed", "1 while the last job of a kind has failed", "job_kind", failed),
            ("link_connected", "1 while a link works", "link", _column(links, "connected")),
            ("outbox_entries", "Entries still to be published", "link", _column(links, "unsent")),
        ]
        counters = [
            ("points_stored", "New or corrected measurements", "link", _column(links, "stored")),
            ("points_skipped", "Messages and points that were no measurement", "link", _column(links, "skipped")),
        ]
        for kind, families in (GaugeMetricFamily, gauges), (CounterMetricFamily, counters):
            for name, about, label, values in families:
                family = kind(f"twin_{name}", about, labels=[label])
                for key, value in values.items():
                    family.add_metric([key], float(value))
                yield family


def _column(table: dict[str, Any], key: str) -> dict[str, float]:
    return {name: row[key] for name, row in table.items()}
