"""A real `covwatch serve`."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from tests.support.forked import Forked
from tests.support.processes import DEADLINE, Process, free_port, wait_until

COVWATCH = str(Path(sys.executable).with_name("covwatch"))


class Service(Process):
    """`Service(folder, "--workers", 2, redis_url=...)`: keywords become flags too.

    With no `redis_url` it runs its embedded Redis in `data_dir`. `client` carries `token`, if set.
    """

    # The tests set this. A service with its own `env` or with workers still starts from nothing,
    # since both matter while it imports.
    may_fork = False

    def __init__(self, folder, *flags, env=None, port=None, data_dir=None, **settings):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("COVWATCH_")}
        super().__init__(folder, {"OPENBLAS_NUM_THREADS": "1"} | inherited | (env or {}))
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.data_dir = data_dir or folder / "data"
        self.flags = [str(flag) for flag in flags]
        for name, value in {"port": self.port, "data_dir": self.data_dir, **settings}.items():
            flag = "--" + name.replace("_", "-")
            self.flags += [flag] if value is True else [flag, str(value)]
        self._is_plain = not (env or flags) and settings.get("workers", 1) == 1
        token = settings.get("token")
        self.client = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {token}"} if token else None,
            timeout=DEADLINE,
            trust_env=False,
            verify=False,  # Plain HTTP: this skips loading the certificates.
            limits=httpx.Limits(keepalive_expiry=1),
        )

    def command(self):
        return [COVWATCH, "serve", *self.flags]

    def spawn(self, log):
        command = self.command()
        if self.may_fork and self._is_plain and command[:2] == [COVWATCH, "serve"]:
            log.touch()
            return Forked(command, self.folder, self.env, log)
        return super().spawn(log)

    def is_ready(self):
        with suppress(httpx.TransportError):
            return self.client.get("/readyz", timeout=5).is_success
        return False

    def descendants(self):
        """Its workers and its embedded Redis, as psutil processes."""
        if self.process is None or self.process.poll() is not None:
            return []
        return psutil.Process(self.pid).children(recursive=True)

    def embedded_redis(self):
        return psutil.Process(int((self.data_dir / "redis/redis.lock").read_text()))

    def kill(self):
        """`kill -9` of the service, its workers and its embedded Redis."""
        descendants = self.descendants()
        with suppress(ProcessLookupError):
            if descendants:
                os.killpg(self.pid, signal.SIGSTOP)  # so that it restarts none of them
        for process in descendants:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        super().kill()
        wait_until(lambda: not any(map(is_alive, descendants)))

    def close(self):
        self.client.close()
        super().close()


def is_alive(process):
    """Whether a psutil process still runs. An orphan may stay a zombie in a container."""
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
