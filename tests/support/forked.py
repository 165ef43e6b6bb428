"""The `twin` command in a process of its own, forked from one that has already imported and compiled all it needs.

That saves each of them some three seconds.
"""

import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import suppress

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.warmed"])


def _run(arguments, cwd, environment, streams):
    from twin.cli.main import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, (name, path, mode) in enumerate(zip(("stdin", "stdout", "stderr"), streams, "raa")):
        with open(path, mode) as file:  # noqa: PTH123
            os.dup2(file.fileno(), number)
        setattr(sys, name, open(number, mode, buffering=1, encoding="utf-8", closefd=False))  # noqa: SIM115
    sys.argv = ["twin", *arguments]
    main()


class Forked:
    """As much of `subprocess.Popen` as the tests use. `streams` are the paths of its input, output and errors."""

    def __init__(self, arguments, streams, cwd=None, env=None):
        given = list(map(str, arguments)), cwd or os.getcwd(), dict(env or os.environ), streams  # noqa: PTH109
        self._process = _CONTEXT.Process(target=_run, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("twin", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)
