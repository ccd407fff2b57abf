from contextlib import nullcontext
from unittest.mock import Mock

import pytest

from covwatch_service.cli import watching
from covwatch_service.client import Refused
from covwatch_service.sources.spec import SourceSpec


@pytest.mark.parametrize(
    ("query", "shown"), [("old", ["Mended.", "Lasting."]), ("new", ["Lasting.", "Fresh."])]
)
def test_watch_shows_the_warnings_of_the_source_as_it_now_is(monkeypatch, capsys, query, shown):
    spec = SourceSpec(id="fleet", url="http://127.0.0.1:9090", queries={"load": query})
    status = {"state": "following", "groups": 1, "warnings": ["Mended.", "Lasting."]}
    old = {"id": "fleet", "url": spec.shown_url, "queries": {"load": "old"}, "status": status}
    client = Mock()
    client.create_source.side_effect = Refused(409, {"code": "source_exists", "detail": ""})
    client.source.return_value = old
    client.change_source.return_value = old | {"queries": {"load": query}}
    client.dry_run_source.return_value = {"warnings": ["Lasting.", "Fresh."]}
    monkeypatch.setattr(watching, "connect", lambda *_: nullcontext(client))

    watching.watch(spec, "http://127.0.0.1:8000", None, as_json=False)

    assert capsys.readouterr().err.splitlines()[1:] == [f"Note: {each}" for each in shown]
