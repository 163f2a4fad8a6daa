from datetime import timedelta

from tcg_indices.domain.settings import Settings
from tcg_indices.monitoring import concerns
from tcg_indices.monitoring.alerts import VARIABLE
from tcg_indices_tests.homes import compute, deliver, write_source
from tcg_indices_tests.inbox import open_inbox
from tcg_indices_tests.simulated import days, flat_cards


def test_the_daemon_tells_of_work_left_undone_and_of_a_feed_that_stops(
    dagster_on, tmp_path, monkeypatch
):
    (day,) = days(1)
    source = write_source(tmp_path / "source", **flat_cards({day: [10] * 5}))
    dagster = dagster_on(source, deliver, settings=Settings(stale_after_days=1))
    with open_inbox() as inbox:

        def tick(age):
            monkeypatch.setattr(concerns, "today", lambda: day + timedelta(age))
            assert dagster.tick("send_alerts") == []
            return inbox.take_titles()

        monkeypatch.setenv(VARIABLE, inbox.url)
        # Other sensors usually catch up between two looks.
        assert [tick(0), tick(0), tick(0)] == [[], ["[behind]: indices are behind"], []]
        compute(dagster.folder)
        assert tick(1) == ["[resolved]: indices have caught up"]
        assert [tick(2), tick(3)] == [["[stale]: prices are stale"], []]
