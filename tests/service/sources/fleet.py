"""A made-up fleet in a real Prometheus, and a source on it."""

import time
from datetime import UTC, datetime

import numpy as np

from tests.support import wait_until

STEP, HISTORY = 15, 400
METRICS = ("cpu", "disk", "load")


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def caught_up(status):
    """A source that is `following` may still have a row or two to read."""
    return status["state"] == "following" and not status["lag_seconds"]


class Fleet:
    """`rows` rows after a history, which end a day ago. `values[host]` may be changed first."""

    def __init__(self, prometheus, name, hosts="ab", rows=200):
        self.prometheus, self.name, self.rows = prometheus, name, rows
        self.start = (int(time.time()) // STEP - rows) * STEP - 86_400
        self.times = self.start + STEP * np.arange(-HISTORY, rows)
        random = np.random.default_rng(0)
        self.values = {host: 50 + random.standard_normal((len(self.times), 3)) for host in hosts}

    def write(self):
        """NaN stands for no sample."""
        for host, values in self.values.items():
            for metric, line in zip(METRICS, values.T, strict=True):
                self.write_series(metric, {"instance": host}, line)
        return self

    def write_series(self, metric, labels, line):
        there = ~np.isnan(line)
        self.prometheus.write(f"{self.name}_{metric}", labels, self.times[there], line[there])

    def source(self, **fields):
        return {
            "id": self.name,
            "url": self.prometheus.url,
            "queries": {metric: f"{self.name}_{metric}" for metric in METRICS},
            "step": f"{STEP}s",
            "lookback": "1s",
            "history": f"{HISTORY * STEP}s",
            "start": iso(self.start),
            "session": {"run_length": 10**8},
        } | fields

    def delay_to(self, row):
        """The `delay` that makes a source stop, for some seconds, near this row."""
        return f"{int(time.time() - self.start) - STEP * (row - 1)}s"

    def wait(self, api, condition=caught_up):
        def status():
            reply = api.get(f"/v1/sources/{self.name}")
            found = reply.is_success and reply.json()["status"]
            return found if found and condition(found) else None

        return wait_until(status, interval=0.05)

    def watch(self, api, **fields):
        """Create the source, and return its status once it has caught up."""
        reply = api.post("/v1/sources", json=self.source(**fields))
        assert reply.status_code == 201, reply.text
        return self.wait(api)

    def get(self, api, host, part=""):
        return api.get(f"/v1/sessions/{self.name}:{host}{part}").json()
