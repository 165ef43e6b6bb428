"""Mail each month's report once that month has ended and its late results are due."""

import json
import logging
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta

from twin.errors import InputError, StoreError
from twin.history.clock import day_of
from twin.optimize.search import Cancelled
from twin.replies import paper
from twin.service.alerts import MAIL, notice
from twin.service.reporting import report_of
from twin.store import Store

_log = logging.getLogger(__name__)
_SENT = "report:sent"


def mail_report_if_due(store: Store, clock: Callable[[], float], stopping: threading.Event) -> None:
    """The mail and the note that it was sent are one transaction, so each month goes out once."""
    plant, now = store.plant, clock()
    wait = timedelta(1 + math.ceil(max((x.options.delay_days for x in plant.entries), default=0)))
    month = f"{(day_of(now, plant.zone) - wait).replace(day=1) - timedelta(1):%Y-%m}"
    if not plant.file.alerts.report or (store.database.document(_SENT) or "") >= month:
        return

    def watch(_: float) -> None:
        if stopping.is_set():
            raise Cancelled

    with suppress(Cancelled):
        try:
            found = report_of(store, month, None, now, progress=watch)
            text = f"{found['periods'][0]}: {found['summary']} The report is attached."
            files = {f"report-{month}.html": paper.as_page(plant, found)}
        except StoreError:
            raise
        except InputError as error:
            _log.warning("There is no report for %s: %s", month, error)
            text, files = f"There is no report for {month}: {error}", {}
        message = {**notice(plant, "report", "start", text, now), "pages": files}
        with store.database.transaction():
            store.outbox.put(MAIL, None, json.dumps(message).encode())
            store.database.put_document(_SENT, month)
