from dataclasses import replace

import polars as pl
import pytest

from tcg_indices.cli.commands.archive_source import with_archives_read
from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.deliver import Request
from tcg_indices.ingest.fetching.delivering import FIRST_SETTINGS
from tcg_indices.storage.home import Home
from tcg_indices_tests.fetching import DAYS, Collector, list_prices, simulate
from tcg_indices_tests.homes import assert_same_tables, compute, deliver, published

MARKET = simulate({11: "Ember", 12: "Tide"})


def take_archives(home, folder, writes=True, **request):
    with with_archives_read(Home.at(home.folder), Request(str(folder)), writes=writes) as read:
        if writes:
            deliver(home.folder, rows=read.rows, **request)


def move_one_card(market, first_day):
    has_moved = (pl.col("productId") == 1101) & (pl.col("date") >= first_day)
    group = pl.when(has_moved).then(12).otherwise("groupId").alias("groupId")
    return replace(market, prices=market.prices.with_columns(group))


def test_daily_fetches_give_the_figures_of_one_run_on_the_archives(server, home, tmp_path):
    market = move_one_card(simulate({11: "Ember", 12: "Tide"}), DAYS[2])
    for day in DAYS[:3]:
        server.build(market, day)
        home.fetch("pokemon")
    compute(home.folder)
    archives, backfill = market.write_archives(tmp_path / "a", DAYS[:3]), Collector(tmp_path / "b")
    take_archives(backfill, archives, writes=False)
    assert not backfill.folder.exists()
    take_archives(backfill, archives, config=FIRST_SETTINGS)
    compute(backfill.folder)
    assert_same_tables(published(backfill.folder), figures := published(home.folder))
    assert figures["values"].height == 2 * 3


def test_archives_take_their_names_and_games_from_what_was_fetched(server, home, tmp_path):
    market = move_one_card(MARKET, DAYS[3])
    server.build(market, DAYS[3])
    home.fetch("pokemon")
    printings, archives = home.inputs.printings, market.write_archives(tmp_path / "a", DAYS[:2])
    simulate(category=71).write_archives(archives)
    server.take_requests()
    take_archives(home, archives)
    assert home.prices == list_prices(market, DAYS[0], DAYS[1], DAYS[3])
    assert (server.requests, home.inputs.printings.equals(printings)) == ([], True)


def test_a_broken_file_is_named_and_many_games_are_not_guessed_at(server, home, tmp_path):
    server.build(MARKET, DAYS[0])
    archives = MARKET.write_archives(tmp_path / "a")
    (archives / f"{DAYS[1]}/3/12/prices").write_text('{"success": tr')
    with pytest.raises(InputError, match=f"{DAYS[1]}/3/12/prices is not a file of TCGCSV's prices"):
        take_archives(home, archives)
    for category in (2, 68, 71):
        simulate(category=category).write_archives(archives, DAYS[:1])
    with pytest.raises(InputError, match=r"4 categories.*Fetch each game that you want"):
        take_archives(home, archives)
