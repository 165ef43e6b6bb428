"""The service's side of InfluxDB: measurements in, the outbox out."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable

from connectors.influx import Access, Influx, Rejected, Unavailable
from connectors.points import Point, SourceError
from twin.history.clock import DAY, HOUR
from twin.plant.schema import Influx as Settings
from twin.service.intake import Intake
from twin.service.publishing import INFLUX
from twin.service.secrets import beside, secret
from twin.service.store import Store
from twin.service.tally import Tally
from twin.service.views import Document

_log = logging.getLogger(__name__)

FIRST_DAYS, LATE_DAYS = 365, 60  # read at the first start, and read again for late results
_PAGE = 2 * DAY  # InfluxDB 3 Core answers for about three days at a time
_REREADING_SHARE = 0.1  # of the time between polls
_LONGEST_PAUSE = 60.0  # s


class Historian:
    """Nothing lists recent writes, so each poll reads on from the cursor, and some earlier and later pages again."""

    def __init__(self, store: Store, settings: Settings, stopping: Callable[[], bool]) -> None:
        plant = store.plant
        self._store, self._settings, self._stopping = store, settings, stopping
        self._intake, self.tally = Intake(plant), Tally("InfluxDB")
        password = secret(plant, "TWIN_INFLUX_PASSWORD", settings.password_file)
        token = secret(plant, "TWIN_INFLUX_TOKEN", settings.token_file)
        database, ca_file = settings.database or settings.bucket or "", beside(plant, settings.ca_file)
        self._influx = Influx(Access(settings.url, database, settings.org, settings.username, password, token, ca_file))
        self.stop = self._influx.close
        self.backfilling = False
        self._digests: dict[float, int] = {}  # by page, to pass over one that has not changed
        self._turn = 0
        self._no_fields = f'"{settings.measurement}" has no field that is a signal or tag of this plant.'
        self._problems = {"read": "Not read yet.", "write": ""}
        self._pauses, self._resumes = dict.fromkeys(self._problems, 0.0), dict.fromkeys(self._problems, 0.0)

    def report(self) -> Document:
        problem, tally = self._problems["read"] or self._problems["write"], self.tally
        counts = {**tally.counts, "unsent": self._store.outbox.size(INFLUX)}
        return {"connected": not problem, "problem": problem, "last_skipped": tally.last_skipped, **counts}

    def poll(self) -> None:
        try:
            self._patiently("read", self._read)
        finally:
            self.backfilling = False

    def send(self) -> None:
        self._patiently("write", self._write)

    def _patiently(self, way: str, action: Callable[[], None]) -> None:
        if time.monotonic() < self._resumes[way]:
            return
        try:
            action()
        except Unavailable as error:
            if str(error) != self._problems[way]:
                _log.warning("%s", error)
            self._problems[way], self._pauses[way] = str(error), min(max(2 * self._pauses[way], 1), _LONGEST_PAUSE)
            self._resumes[way] = time.monotonic() + max(self._pauses[way], error.wait)
        else:
            self._problems[way], self._pauses[way] = "", 0.0

    def _write(self) -> None:
        while not self._stopping() and (entries := self._store.outbox.oldest(INFLUX, 1)):
            try:
                self._influx.write(entries[0].body)
            except Rejected as error:
                self.tally.skip(
                    "a write", f"InfluxDB refuses some lines ({error}). Check its retention and field types."
                )
            self._store.outbox.remove(entries)

    def _read(self) -> None:
        settings, database, now = self._settings, self._store.database, time.time()
        fields = [key for key in self._influx.fields(settings.measurement) if self._intake.signals_for(key)]
        if not fields:
            self.tally.last_skipped = self._no_fields
            return
        if self.tally.last_skipped == self._no_fields:
            self.tally.last_skipped = ""
        # A new field or filter has a past of its own, so it starts a new backfill.
        source = repr((settings.url, settings.database, settings.bucket, settings.measurement, settings.where, fields))
        source += repr({name: (x.tag, x.where, x.unit) for name, x in self._store.plant.file.signals.items()})
        saved = database.document("cursor") or {}
        cursor = saved["time"] if saved.get("source") == source else now - FIRST_DAYS * DAY
        page, last = min(cursor - HOUR, now) // _PAGE * _PAGE, now // _PAGE * _PAGE
        while page < last and not self._stopping():
            self.backfilling = True
            self._read_page(fields, page, page + _PAGE)
            page += _PAGE
            database.put_document("cursor", {"source": source, "time": page + HOUR})
        began = time.monotonic()
        self._read_page(fields, max(last, now - HOUR) // 60 * 60, now + 60)
        ahead = int(self._store.plant.file.schedule.horizon_days * DAY // _PAGE) + 2
        pages = [last + i * _PAGE for i in range(ahead, -int(LATE_DAYS * DAY // _PAGE) - 1, -1)]
        self._digests = {page: digest for page, digest in self._digests.items() if page in pages}
        for _ in pages:
            self._turn += 1
            self._read_page(fields, pages[self._turn % len(pages)], pages[self._turn % len(pages)] + _PAGE)
            if time.monotonic() - began > _REREADING_SHARE * settings.poll_seconds or self._stopping():
                break

    def _read_page(self, fields: list[str], start: float, end: float) -> None:
        settings, now = self._settings, time.time()
        points = self._influx.read(settings.measurement, fields, settings.where, start, end)
        digest = hash(tuple((x.key, x.time, repr(x.value), x.censored) for x in points))
        if not points or self._digests.get(start) == digest:
            return
        by_signal: dict[str, dict[float, Point]] = defaultdict(dict)
        mixed = set()
        for point in points:
            if signal := self._intake.signal_of(point):
                try:
                    found = self._intake.measurement(signal, point, now)
                except SourceError as error:
                    self.tally.skip(signal, str(error))
                    continue
                if by_signal[signal].setdefault(found.time, found).value != found.value:
                    mixed.add(signal)
        for signal in mixed:
            self.tally.skip(signal, "comes from several series at once. Select one with `where`.")
        sound = [point for signal, some in by_signal.items() if signal not in mixed for point in some.values()]
        self.tally.counts["stored"] += self._store.measurements.add(sound, now)
        self._digests[start] = digest
