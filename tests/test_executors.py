"""Work in another process, and on a Dask cluster of real worker processes, one of which is killed."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

from tests.support import tasks
from tests.support.clockwork import Clockwork
from tests.support.plants import NEW_YEAR, SMALL, START, history_of, plant_of, write_world
from tests.support.servers import eventually, free_port, twin
from twin.errors import InputError
from twin.executors import Cluster, apart, executor_at
from twin.optimize.search import Cancelled


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as found, Client(found) as client:
        yield client


def test_a_backtest_survives_a_killed_worker_and_equals_the_local_one(cluster, tmp_path):
    files = write_world(plant_of(), tmp_path, 15)
    (tmp_path / "plant.toml").write_text(SMALL)

    def forecasts(*options):
        twin("backtest", "plant.toml", *files, "--calibration", "none", "--out", len(options), *options, cwd=tmp_path)
        return (tmp_path / f"{len(options)}/forecasts.csv").read_text()

    processes = cluster.run(os.getpid)
    with ThreadPoolExecutor() as pool:
        remote = pool.submit(forecasts, "--cluster", cluster.scheduler.address)
        busy = eventually(lambda: [worker for worker, work in cluster.processing().items() if work])
        os.kill(processes[busy[0]], signal.SIGKILL)
        assert remote.result() == forecasts()


def test_a_recalibration_on_the_cluster_equals_the_local_one(cluster, tmp_path):
    history, found = history_of(plant_of(), *write_world(plant_of(), tmp_path, 6, NEW_YEAR)), []
    for address in None, cluster.scheduler.address:
        works = Clockwork(history.plant, tmp_path / str(len(found)), START + 6 * 86400, history, executor_at(address))
        found.append(works.tick()["parameters"])
    assert found[0] == found[1] != {}


def test_without_a_worker_or_scheduler_work_runs_here_and_the_next_task_connects_afresh():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "scheduler_port": free_port()}
    with LocalCluster(n_workers=0, **options) as empty:
        executor = Cluster(empty.scheduler_address, patience=1)
        assert executor(tasks.niceness, print) > os.nice(0) and "no worker" in executor.problem
    assert executor(tasks.niceness, print) > os.nice(0) and "does not answer" in executor.problem
    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", **options):
        with pytest.raises(InputError):
            executor(tasks.refusing, print)
        assert not executor.problem


def test_work_apart_reports_its_progress_and_yields_the_processor():
    seen = []
    assert apart(tasks.niceness, seen.append) > os.nice(0) and seen == [0.5]


@pytest.mark.parametrize(("task", "error"), [(tasks.refusing, InputError), (tasks.killed, ChildProcessError)])
def test_a_failure_apart_comes_back(task, error):
    with pytest.raises(error):
        apart(task, print)


def test_cancelling_ends_the_process():
    def cancel(process):
        raise Cancelled(process)

    with pytest.raises(Cancelled) as caught:
        apart(tasks.endless, cancel)
    with pytest.raises(ProcessLookupError):
        os.kill(caught.value.args[0], 0)
