import sys
import time

from covwatch_service.cli.bars import Bars


def test_a_stage_that_ended_unseen_is_shown_as_complete(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with Bars() as bars:
        bars.begin("Reading", " rows")
        time.sleep(1.1)  # A bar is not shown in its first second.
        bars.show(14, 100)
        bars.finish()
    *_, before, last = capsys.readouterr().err.split("\r")
    assert "14/100" in before
    assert "100/100" in last
