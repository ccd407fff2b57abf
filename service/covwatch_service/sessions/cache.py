"""The live sessions that a worker keeps between requests."""

import ctypes
import os
import platform
import resource
import time
from collections import OrderedDict
from contextlib import suppress
from pathlib import Path
from typing import Generic, NamedTuple, Protocol, TypeVar

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# A session that is used more often than this is not made slim: it would soon need its rows again.
_BUSY_SECONDS = 1
_M_ARENA_MAX = -8


class Cached(Protocol):
    @property
    def nbytes(self) -> int: ...

    def slim(self) -> None:
        """Let go of what most uses do not need."""


T = TypeVar("T", bound=Cached)


class _Entry(NamedTuple, Generic[T]):
    value: T
    size: int
    used_at: float


class Cache(Generic[T]):
    """Bounded by memory. The least recently used are first made slim, and only then dropped.

    A request takes a session out, and puts it back only once it knows that its copy is what Redis
    holds. So a failed, uncertain or cancelled commit leaves no copy behind.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._entries: OrderedDict[str, _Entry[T]] = OrderedDict()
        # The keys of those that have not been made slim since their last use, in the same order.
        self._untouched: OrderedDict[str, None] = OrderedDict()
        self.nbytes = 0

    def __len__(self) -> int:
        return len(self._entries)

    def take(self, key: str) -> T | None:
        if key not in self._entries:
            return None
        entry = self._entries.pop(key)
        self._untouched.pop(key, None)
        self.nbytes -= entry.size
        return entry.value

    def put(self, key: str, value: T, idle: float = 0) -> None:
        """Keep a value that had not been used for `idle` seconds before this use.

        It pushes out only those that have been idle for longer. Streams report in rounds, and
        plain LRU would otherwise drop each session just before its next row, once they overflow.
        """
        self.take(key)
        size, now = value.nbytes, time.monotonic()
        if size > self._limit:
            return
        while self.nbytes + size > self._limit and self._slim_oldest(now):
            pass
        if self.nbytes + size > self._limit and idle > _BUSY_SECONDS:
            value.slim()
            size = value.nbytes
        while self.nbytes + size > self._limit:
            oldest, entry = next(iter(self._entries.items()))
            if now - entry.used_at < idle:
                return
            self.take(oldest)
        self._entries[key], self._untouched[key] = _Entry(value, size, now), None
        self.nbytes += size

    def _slim_oldest(self, now: float) -> bool:
        key = next(iter(self._untouched), None)
        if key is None or now - (entry := self._entries[key]).used_at < _BUSY_SECONDS:
            return False
        del self._untouched[key]
        entry.value.slim()
        slim = self._entries[key] = entry._replace(size=entry.value.nbytes)
        self.nbytes += slim.size - entry.size
        return True


def share_one_heap() -> None:
    """Let any thread reuse the memory that a cached session frees. glibc gives each its own heap.

    Without this, a worker with a full cache grows to twice the cache's limit.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def default_limit(workers: int) -> int:
    """A worker's share of a quarter of the memory that the machine or container allows."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        limits.append(address_space * workers)
    return min(limits) // (4 * workers)
