"""Running `covwatch` in a fork of a process that has imported it, to save two seconds a start."""

import multiprocessing
import os
import subprocess
import sys
from contextlib import chdir
from multiprocessing import forkserver
from pathlib import Path

from tests.support.processes import wait_until


class Forked:
    """As much of `subprocess.Popen` as `Process` uses. It has a process group of its own."""

    def __init__(self, command, folder, env, log):
        forkserver.set_forkserver_preload(["tests.support.preload"])
        with chdir(Path(__file__).parents[2]):
            forkserver.ensure_running()
        self.args, self.returncode = command, None
        context = multiprocessing.get_context("forkserver")
        self._child = context.Process(target=_run, args=(command, folder, env, log))
        self._child.start()
        self.pid, self.terminate = self._child.pid, self._child.terminate
        wait_until(lambda: self.poll() is not None or os.getpgid(self.pid) == self.pid)

    def poll(self):
        self.returncode = self._child.exitcode
        return self.returncode

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._child.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode


def _run(command, folder, env, log):
    from covwatch_service.cli import main

    os.setsid()
    with log.open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = command
    main()
