"""What stands in a slim copy for the parts that it has let go.

Most rows need only the fitted model. The rows that are kept, which are most of a detector's memory,
are read only to learn, to diagnose and to save. A copy without them scores as the whole one does,
until it needs them.
"""

from typing import Any, NoReturn


class Dropped(Exception):
    """A slim copy needed a part that it lacks. Discard it, and repeat the call on a whole one."""


class _Gone:
    """It takes what is appended to it. Any other use raises `Dropped`."""

    nbytes = 0

    def append(self, _: object) -> None:
        pass

    def __getattr__(self, name: str) -> NoReturn:
        # Tools such as doctest probe every object for special names.
        raise AttributeError(name) if name.startswith("__") else Dropped

    def __len__(self) -> NoReturn:
        raise Dropped

    def __getitem__(self, _: object) -> NoReturn:
        raise Dropped


GONE: Any = _Gone()
