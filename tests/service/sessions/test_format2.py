"""What format 2 left in Redis, and in exports, is still read."""

import base64
import gzip
import json

import pytest

from tests.fixtures.format2.generate import FILE, SESSION, timed
from tests.service.sessions.test_format1 import holds, put_keys
from tests.support.streams import rows


@pytest.fixture
def fixture():
    found = json.loads(gzip.decompress(FILE.read_bytes()))
    # These depend on the clock, or on a model that a later release may fit again.
    for name in ("psi", "statistic", "score", "warnings", "silences", "silenced"):
        del found["reads"][SESSION][name]
    del found["reads"][f"{SESSION}/silences"]["silences"][0]["state"]
    del found["source"]["status"]
    return without_links(found)


def without_links(value):
    if isinstance(value, dict):
        return {name: without_links(each) for name, each in value.items() if name != "link"}
    return list(map(without_links, value)) if isinstance(value, list) else value


def assert_it_goes_on(client):
    reply = client.post(f"{SESSION}/observations", json=timed(653, rows(300, seed=5))).json()
    assert [(event["type"], event["alarm_id"]) for event in reply["events"]] == [("resolved", 2)]
    reply = client.post(f"{SESSION}/observations", json=timed(953, rows(9, 20, seed=6))).json()
    assert [alarm["id"] for alarm in reply["alarms"]] == [3]


def test_a_whole_redis_opens(fixture, start_redis, start_service):
    redis = start_redis()
    put_keys(redis.client, fixture)
    client = start_service(redis_url=redis.url).client
    for path, stored in (fixture["reads"] | {"/v1/sources/web": fixture["source"]}).items():
        assert holds(client.get(path).json(), stored), path
    assert_it_goes_on(client)
    first = client.post("/v1/sessions/agent-1/observations", json=rows(1)).json()
    assert first["learning"]["needed"] == 50


def test_an_export_opens(fixture, pair):
    export = base64.b64decode(fixture["export"])
    pair.first.post("/v1/sessions/import", content=export).raise_for_status()
    for path, stored in fixture["reads"].items():
        assert not path.startswith(SESSION) or holds(pair.second.get(path).json(), stored), path
    assert_it_goes_on(pair.second)
    pair.first.delete(SESSION)
