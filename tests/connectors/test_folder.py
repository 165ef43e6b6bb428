import os
import time
from datetime import date

import openpyxl

from connectors.folder import FolderSource
from tests.support.plants import START, taken
from tests.support.routes import holds, linked
from tests.support.servers import eventually

NH4, TN = "effluent.nh4", "effluent.tn"


def watching(tmp_path, files=None, **keys):
    (tmp_path / "drop").mkdir(exist_ok=True)
    return linked(tmp_path / "state", files=files, folder={"path": str(tmp_path / "drop"), "poll_seconds": 0.1, **keys})


def save(path, *values):
    book = openpyxl.Workbook()
    for row in [("Date", NH4), *((date(2024, 1, day), x) for day, x in enumerate(values, 1))]:
        book.active.append(row)
    book.save(path)


def test_a_workbook_grows_and_is_corrected_and_a_restart_reads_nothing_again(tmp_path):
    book = tmp_path / "drop/Lab.XLSX"
    with watching(tmp_path) as (link, store):
        for name in "~$Lab.XLSX", ".~lock.Lab.csv", "notes.pdf":
            (tmp_path / "drop" / name).write_text("\x01 who has it open\n")
        for values in [1], [1, 2], [5, 2], [1, 2]:
            save(book, *values)
            saved = book.read_bytes(), book.stat().st_mtime_ns
            holds(store, {NH4: values})
        eventually(lambda: store.database.document("cursor:folder")["files"]["Lab.XLSX"][0] == saved[1])
        assert [link.report()[key] for key in ("stored", "skipped", "problem")] == [4, 0, ""]
    (source := link.feed.source)._reader = None
    assert not [x for _ in range(3) for x in source.read(store.database.document("cursor:folder"))]
    assert (book.read_bytes(), book.stat().st_mtime_ns) == saved


def test_a_file_that_is_being_written_waits(tmp_path):
    sizes = []
    source = FolderSource(tmp_path, "*", lambda path, _: sizes.append(path.stat().st_size) or [], "", 0)
    with (tmp_path / "a.csv").open("wb", 0) as file:
        for part in f"time,{NH4}\n2024-01-01,1", *"2345":
            file.write(part.encode())
            for _ in range(3):
                list(source.read(None))
        assert not sizes
        eventually(lambda: list(source.read(None)))
        assert sizes == [file.tell()]


def test_a_bad_file_is_named_with_its_cause_and_blocks_no_other(tmp_path):
    with watching(tmp_path) as (link, store):
        (drop := tmp_path / "drop/2024").mkdir()
        (drop / "a.csv").write_text(f"time,{TN}\n2024-01-01,9\n2024-01-02,9x9\n")
        (drop / "b.csv").write_text(f"time,{TN}\n03/04/2024,8\n")
        (drop / "c.xlsx").write_bytes(b"PK\x03\x04 cut short")
        (drop / os.fsdecode(b"M\xe4rz.csv")).write_text(f"time,{NH4}\n2024-01-01,1\n")
        os.mkfifo(drop / "pipe.csv")
        holds(store, {NH4: [1]})
        eventually(lambda: link.report()["skipped"] == 3)
        problem = link.report()["problem"]
        assert (
            f"{drop}/a.csv: line 3" in problem and "day_first under [files]" in problem and f"{drop}/c.xlsx" in problem
        )
        (drop / "a.csv").write_text(f"time,{TN}\n2024-01-01,9\n")
        (drop / "b.csv").unlink()
        (drop / "c.xlsx").unlink()
        holds(store, {NH4: [1], TN: [9]})
        eventually(lambda: link.report()["connected"])


def test_an_old_file_does_not_undo_a_newer_ones_correction_even_after_the_share_was_away(tmp_path):
    with watching(tmp_path, {"day_first": True}) as (link, store):
        (old := tmp_path / "drop/z.csv").write_text(f"time,{NH4}\n03/04/2024,1\n")
        holds(store, {NH4: [1]})
        (tmp_path / "drop/a.csv").write_text(f"time,{NH4}\n2024-04-03,2\n")
        holds(store, {NH4: [2]})
        (tmp_path / "drop").rename(tmp_path / "away")
        eventually(lambda: "cannot be listed" in link.report()["problem"])
        (tmp_path / "away").rename(tmp_path / "drop")
        old.write_text(old.read_text() + "04/04/2024,3\n")
        holds(store, {NH4: [2, 3]})
        for name, value in ("mon", 1.1), ("tue", 11), ("wed", 1.1):
            (tmp_path / f"drop/{name}.csv").write_text(f"time,{NH4}\n2024-04-05,{value}\n")
            holds(store, {NH4: [2, 3, value]})


def test_a_file_may_take_back_its_own_correction_and_an_empty_share_undoes_none(tmp_path):
    with watching(tmp_path) as (link, store):
        for name, value in ("a", 5), ("b", 6), ("b", 5), ("c", 7):
            (tmp_path / f"drop/{name}.csv").write_text(f"time,{NH4}\n2024-04-05,{value}\n")
            holds(store, {NH4: [value]})
        (tmp_path / "drop").rename(tmp_path / "away")
        (tmp_path / "drop").mkdir()
        polls, read = [], link.feed.source.read
        link.feed.source.read = lambda cursor: polls.append(cursor) or read(cursor)
        eventually(lambda: len(polls) > 2)
        (tmp_path / "away/a.csv").write_text(f"time,{NH4}\n2024-04-05,5\n2024-04-06,1\n")
        (tmp_path / "away").replace(tmp_path / "drop")
        holds(store, {NH4: [7, 1]})
        store.measurements.add([taken(NH4, START + 95 * 86400, 2, True)], time.time())
        (tmp_path / "drop/d.csv").write_text(f"time,{NH4}\n2024-04-05,7\n2024-04-07,3\n")
        holds(store, {NH4: [2, 1, 3]})  # a new export does not undo what a person has corrected
