"""Progress bars for work that comes in stages."""

import sys
from typing import Any, Self

from tqdm import tqdm


class Bars:
    """One bar after another. Work that is interrupted leaves its bar where it was."""

    def __init__(self) -> None:
        self._bar: tqdm[Any] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def begin(self, title: str, unit: str) -> None:
        """Finish the stage before. With no terminal, a bar is printed seldom enough for a log."""
        self.finish()
        pause = 0.1 if sys.stderr.isatty() else 10
        self._bar = tqdm(desc=title, unit=unit, total=0, delay=max(pause, 1), mininterval=pause)

    def show(self, done: int, total: int) -> None:
        if self._bar is not None:
            self._bar.total = total
            self._bar.update(done - self._bar.n)

    def finish(self) -> None:
        """A stage can end between two looks at its progress, so its bar is filled."""
        if self._bar is not None:
            self._bar.n = self._bar.total or 0
            self._bar.close()
            self._bar = None
