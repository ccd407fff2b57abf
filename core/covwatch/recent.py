"""A bounded buffer of the latest rows."""

import numpy as np

from covwatch.results import Array

# A buffer that was just loaded takes this many rows without growing.
_SPARE = 48


class RecentRows:
    """Keeps the last `capacity` rows. Memory is taken as rows arrive, and appending is O(p)."""

    def __init__(self, capacity: int, rows: Array) -> None:
        self.capacity = capacity
        self._end = min(len(rows), capacity)
        self._buffer = np.empty((self._end + _SPARE, rows.shape[1]))
        self._buffer[: self._end] = rows[-capacity:]

    def __len__(self) -> int:
        return min(self._end, self.capacity)

    @property
    def nbytes(self) -> int:
        return self._buffer.nbytes

    def last(self, count: int | None = None) -> Array:
        """A view of the last `count` rows, or of as many as there are; by default of all."""
        count = len(self) if count is None else min(count, len(self))
        return self._buffer[self._end - count : self._end]

    def append(self, rows: Array) -> None:
        end = self._end + len(rows)
        if end > len(self._buffer):
            rows = rows[-self.capacity :]
            kept = self.last(self.capacity - len(rows))
            end = len(kept) + len(rows)
            # Room for a few more batches like this one, and never much beyond the capacity.
            room = max(end * 5 // 4, end + 4 * len(rows))
            room = self.capacity * 5 // 4 if room > self.capacity * 3 // 4 else room
            self._buffer = np.empty((room + _SPARE, rows.shape[1]))
            self._buffer[: len(kept)] = kept
        self._buffer[end - len(rows) : end] = rows
        self._end = end
