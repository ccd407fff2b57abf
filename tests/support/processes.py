"""Starting, awaiting and ending child processes."""

import os
import random
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest

DEADLINE = 90


def wait_until(condition, timeout=DEADLINE, interval=0.02):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{condition} was still false after {timeout} s")
        time.sleep(interval)
    return value


def free_port():
    """An unused loopback port, below those that the system gives to outgoing connections."""
    while True:
        port = random.SystemRandom().randrange(12000, 32000)
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            return port


def need(program):
    """The path of a program. Without it the test is skipped, or fails in CI."""
    if path := shutil.which(program):
        return path
    if os.environ.get("CI") == "true":
        pytest.fail(f"{program} is not installed")
    pytest.skip(f"{program} is not installed")


class Process:
    """A server in a process group of its own, with its output in a file.

    Subclasses give `command()` and `is_ready()`. As a context manager, it runs for the block.
    """

    def __init__(self, folder, env=None):
        self.folder = folder
        self.env = env
        self.process = None
        folder.mkdir(parents=True, exist_ok=True)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()

    @property
    def pid(self):
        return self.process.pid

    @property
    def log(self):
        """Everything that it has printed, over all its starts."""
        return (self.folder / "output.log").read_text(errors="replace")

    def start(self, wait=True):
        self.process = self.spawn(self.folder / "output.log")
        return self.wait_ready() if wait else self

    def spawn(self, log):
        with log.open("ab") as output:
            return subprocess.Popen(
                self.command(),
                cwd=self.folder,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def wait_ready(self):
        wait_until(lambda: self.process.poll() is not None or self.is_ready())
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.command()} ended with {self.process.poll()}:\n{self.log}")
        return self

    def kill(self):
        """`kill -9` of the whole group."""
        if self.process and self.process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self.process.wait()

    def stop(self):
        """SIGTERM; returns the exit status."""
        self.process.terminate()
        return self.process.wait(DEADLINE)

    @contextmanager
    def frozen(self):
        """SIGSTOP of the whole group, for the block. Its sockets still take connections."""
        os.killpg(self.pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.killpg(self.pid, signal.SIGCONT)

    def restart(self):
        """`kill -9`, then start again with the same port and files."""
        self.kill()
        return self.start()

    def close(self):
        self.kill()
