"""Until noon, today's timed quotes are no close."""

from datetime import datetime, time, timedelta

import polars as pl
import pytest

from tcg_indices.domain import calendar
from tcg_indices.domain.calendar import today
from tcg_indices.ingest.deliveries.remembering import fingerprint
from tcg_indices.steps.groups.indicative import indicate_from_early_quotes
from tcg_indices.storage.home import Home
from tcg_indices_tests.desk import quotes
from tcg_indices_tests.homes import deliver, table, update, upstream, write_source

TODAY = today()
YESTERDAY = TODAY - timedelta(1)


def timed(day, at):
    return quotes([day]).with_columns(
        as_of_date=pl.lit(f"{day}T{at}:00Z"), cmc_id=pl.row_index() + 1
    )


@pytest.fixture
def set_clock(monkeypatch):
    def set_clock(hour):
        now = datetime.combine(TODAY, time(hour))
        monkeypatch.setattr(calendar, "now", lambda: now)

    return set_clock


def test_a_morning_of_quotes_makes_no_close_and_uses_no_undo(desk, set_clock):
    set_clock(11)
    source = write_source(desk.folder / "source", quotes=timed(YESTERDAY, "12:00"))
    deliver(desk.home, source)
    for at in ("00:05", "10:55"):
        draft = deliver(desk.home, write_source(source, quotes=timed(TODAY, at)))
        assert "indicative levels only" in " ".join(draft.notes)
        assert (draft.manifest.horizon, draft.manifest.undoable) == (YESTERDAY, [1])
    manifest = desk.inputs.manifest
    assert fingerprint(manifest, str(source)) == manifest.source.fingerprint

    set_clock(12)
    assert fingerprint(manifest, str(source)) != manifest.source.fingerprint
    manifest = deliver(desk.home, unattended=True).manifest
    assert (manifest.horizon, manifest.undoable) == (TODAY, [1, 2])
    assert fingerprint(manifest, str(source)) == manifest.source.fingerprint


def test_early_quotes_give_an_indicative_level_with_the_time_of_the_oldest(desk, set_clock):
    set_clock(11)
    desk.update("[[tokens]]\nslug = 'coins'\ntop = 5", quotes=timed(YESTERDAY, "12:00"))
    closes = timed(YESTERDAY, "12:00").with_columns(pl.col("price") * 2)
    times = pl.Series([f"{TODAY}T0{hour}:05:00Z" for hour in range(5)])
    source = write_source(desk.folder / "morning", quotes=closes.with_columns(as_of_date=times))
    indicate_from_early_quotes(Home.at(desk.home), update(desk.home, source))
    oldest = datetime.combine(TODAY, time(0, 5))
    assert table(desk.home, "indicative")["value", "quoted_at"].rows() == [(2000, oldest)]


def test_a_plain_date_counts_at_any_hour(desk, set_clock):
    set_clock(1)
    desk.deliver(quotes=quotes([TODAY]))
    assert desk.inputs.manifest.horizon == TODAY


def test_a_database_that_has_not_changed_is_asked_for_the_day_again(desk, set_clock):
    rows = pl.concat([timed(YESTERDAY, "12:00"), timed(TODAY, "09:00")])
    with upstream(desk.folder, {"quotes": rows}) as (url, _):
        for hour, horizon in [(10, YESTERDAY), (11, YESTERDAY), (13, TODAY)]:
            set_clock(hour)
            assert deliver(desk.home, url).manifest.horizon == horizon
