"""Waiting until a primary's replicas have a write, so that a failover cannot lose it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from redis import exceptions

from covwatch_service.storage.clients import Command, RedisClient
from covwatch_service.storage.failures import NotReplicated
from covwatch_service.storage.keys import Keys

# Enough hash tags that each primary of a Cluster has some.
TAGS = range(1024)
_BARRIER_SECONDS = 86_400


class Wait(NamedTuple):
    replicas: int
    seconds: float


def tagged(keys: Keys, tag: int, name: str) -> str:
    """A key that is there to be on a certain primary. Its hash tag is no valid session id."""
    return keys.shared(f"{{_primary{tag}}}:{name}")


async def send_and_wait(
    client: RedisClient, keys: Keys, key: str, commands: Sequence[Command], wait: Wait
) -> list[Any]:
    """Send commands to the primary that holds `key`, and give their replies or errors.

    WAIT covers only the writes of its own connection. But a command that writes nothing, such as
    the retry of a commit, also reports on earlier writes. So a barrier is always written after
    the commands: a replica that has it has all that came before. It is an EXPIRE, which Redis
    allows even when it is out of memory.

    Raises:
        NotReplicated: Too few replicas answered in time.
    """
    await client.primaries()
    barriers = (tagged(keys, tag, "barrier") for tag in TAGS)
    primary = client.primary_of(key)
    barrier = next((each for each in barriers if client.primary_of(each) == primary), None)
    if barrier is None:
        raise exceptions.ClusterError("no primary is known for the key")
    ending: list[Command] = [
        ("SET", barrier, "", "NX"),
        ("EXPIRE", barrier, _BARRIER_SECONDS),
        ("WAIT", wait.replicas, max(round(1000 * wait.seconds), 1)),
    ]
    *replies, made, written, confirmed = await client.send_to(key, [*commands, *ending])
    for reply in (written or made, confirmed):
        if isinstance(reply, Exception):
            raise reply
    if confirmed < wait.replicas:
        raise NotReplicated(f"{confirmed} of {wait.replicas}, by --redis-wait-replicas")
    return replies
