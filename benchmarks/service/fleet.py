"""How the ingest rate, memory and a scrape grow with the number of sessions.

python -m benchmarks.service.fleet [--sessions 100 1000 10000]
"""

import argparse
import math
import re
from contextlib import ExitStack
from itertools import cycle, islice
from statistics import median

import psutil

from benchmarks.common.tables import print_table
from benchmarks.service.load import batches, creation, deployment, drive, to_sessions
from tests.support import Redis, Service

CHANNELS, SENDERS, TURNS = 20, 16, 10


def fill(redis: Redis, service: Service, ids: list[str], method: str, rows: int) -> None:
    """Create the sessions and give them rows: up to twice `rows`, so that their fits fall apart."""
    creations = (creation(each, CHANNELS, method, seed) for seed, each in enumerate(ids))
    drive(service, redis, [creations] * 4, math.inf)
    bodies = [batches(1, rows + more, CHANNELS)[0] for more in range(rows)]
    posts = zip((f"/v1/sessions/{each}/observations" for each in ids), cycle(bodies))
    drive(service, redis, [posts] * 4, math.inf)


def resident_mb(service: Service) -> float:
    return float(psutil.Process(service.pid).memory_info().rss / 1e6)


def timed_round(fleets: list[tuple], rows: int) -> list[float]:
    """Each fleet's rate over `rows` rows, which reach every session, cached or not.

    The fleets take turns, so that a slow spell of the machine meets them all.
    """
    seconds = [0.0] * len(fleets)
    for _ in range(TURNS):
        for at, (redis, service, posts, _) in enumerate(fleets):
            turn = islice(posts, rows // TURNS)
            seconds[at] += drive(service, redis, [turn] * SENDERS, math.inf).seconds
    return [rows // TURNS * TURNS / each for each in seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sessions", type=int, nargs="+", default=[100, 1000, 10_000])
    parser.add_argument("--method", default="adaptive")
    parser.add_argument("--rows", type=int, default=100, help="given to each before the timing")
    parser.add_argument("--cache-bytes", default="4GiB")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        fleets = []
        for count in arguments.sessions:
            redis, service = stack.enter_context(deployment(cache_bytes=arguments.cache_bytes))
            ids, empty = [f"s{number}" for number in range(count)], resident_mb(service)
            fill(redis, service, ids, arguments.method, arguments.rows)
            posts = to_sessions(ids, batches(5000, 1, CHANNELS))
            fleets.append((redis, service, posts, empty))
        rounds = [timed_round(fleets, max(arguments.sessions)) for _ in range(arguments.rounds)]
        lines = []
        for at, (redis, service, _, empty) in enumerate(fleets):
            grown = resident_mb(service) - empty
            scrapes = [service.client.get("/metrics") for _ in range(3)]
            cached = re.findall(r"^covwatch_cache_sessions (\S+)", scrapes[0].text, re.MULTILINE)
            lines.append(
                [
                    f"{arguments.sessions[at]:,}",
                    f"{median(rates[at] for rates in rounds):,.0f}",
                    f"{median(rates[at] / rates[0] for rates in rounds):.2f}",
                    f"{float(cached[0]):,.0f}",
                    f"{empty:.0f} + {grown:,.0f}",
                    f"{redis.client.info()['used_memory'] / 1e6:,.0f}",
                    f"{median(scrape.elapsed.total_seconds() for scrape in scrapes):.2f}",
                ]
            )
    header = ["Sessions", "Rows/s", "Against the first", "Cached", "Worker, MB", "Redis, MB"]
    title = f"`{arguments.method}`, p = {CHANNELS}, single rows, cache of {arguments.cache_bytes}"
    print_table(title, [*header, "Scrape, s"], lines)


if __name__ == "__main__":
    main()
