"""What `run`, its dry run and `status` say."""

from datetime import date

import polars as pl
import pytest

from tcg_indices.cli import summary_lines
from tcg_indices.cli.commands.run import dry_run, run
from tcg_indices.cli.commands.status import print_status
from tcg_indices.domain.settings import parse_settings
from tcg_indices.ingest.deliveries.deliver import Request
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import compute, contents, deliver, table, update, write_source
from tcg_indices_tests.marks import postgres_first
from tcg_indices_tests.simulated import card_market, days, flat_cards

SCREEN = 40
WEEK = days(6, date(2024, 3, 4))


@pytest.fixture
def said(capsys):
    def said(command, folder, *arguments):
        capsys.readouterr()
        command(Home.at(folder), *arguments)
        captured = capsys.readouterr()
        return captured.err + captured.out

    return said


def restatement_in(text):
    return text[text.lower().index("restate") :].split(" ", 1)[1].splitlines()[:3]


@postgres_first
def test_two_first_population_reports_are_named_before_during_and_after(
    tmp_path, said, each_database
):
    prices = {
        day: [10 + n, 20, 30 - n, 40, 50, 60 + 9 * n, 70 - 2 * n] for n, day in enumerate(WEEK)
    }
    tables, home = flat_cards(prices), tmp_path / "home"
    known = tables["population"].filter(pl.col("printing_id") <= 5)
    update(home, write_source(tmp_path / "first", **tables | {"population": known}))
    reports = tables["population"].with_columns(as_of_date=WEEK[-1])
    request = Request(str(write_source(tmp_path / "reports", population=reports)))

    before = contents(home)
    foreseen = said(dry_run, home, request)
    assert contents(home) == before
    told = [foreseen, said(run, home, request), said(print_status, home)]
    assert table(home, "restatements").height == 20
    for text in told:
        assert restatement_in(text) == [
            "20 levels of 2 indices and 2 twins: populations changed.",
            "  Largest change: +12.50% in plain-composite on 2024-03-09, from 100.0000 to 112.5000",
            "  Caused by: Card 6 #6 PSA 9 (Plain, printing 6); Card 7 #7 PSA 9 (Plain, printing 7)",
        ]


@pytest.mark.parametrize("change", ["price", "settings", "printings"])
def test_a_dry_run_foresees_what_the_run_restates(tmp_path, said, change):
    tables, home = card_market(3, sets=2, length=45), tmp_path / "home"
    given = {"cards": [{"min_constituents": 2}], "baskets": [{"slug": "both", "top": 6}]}
    update(home, write_source(tmp_path / "source", **tables), settings=parse_settings(given))
    if change == "price":
        wrong = (pl.col("printing_id") == 102) & (pl.col("as_of_date").dt.day() % 2 == 1)
        tables["fair_value"] = tables["fair_value"].with_columns(pl.col("fair_value") * (1 + wrong))
    elif change == "settings":
        given["cards"] = [{"min_constituents": 3, "carry_days": 40}, {"suffix": "new"}]
    else:
        tables["printings"] = tables["printings"].with_columns(is_first_edition=False)
    request = {"source": str(write_source(tmp_path / "source", **tables))}
    request["settings"] = parse_settings(given)

    foreseen = said(dry_run, home, Request(**request))
    update(home, **request)
    logged = table(home, "restatements").height
    assert restatement_in(foreseen)[0].startswith(f"{logged:,} levels")
    assert restatement_in(foreseen)[:2] == restatement_in(said(print_status, home))[:2]
    if change == "price":
        blamed = restatement_in(foreseen)[2].split(";")
        assert all("printing 102" in name for name in blamed)


def test_a_corrected_quote_is_blamed_on_its_token(tmp_path, said):
    rows = [(day, symbol, 10.0, 1000) for day in WEEK for symbol in "ABCDE"]
    quotes = pl.DataFrame(rows, ["date", "symbol", "price", "market_cap"], orient="row")
    settings = parse_settings({"tokens": [{"slug": "five", "top": 5}]})
    update(tmp_path / "home", write_source(tmp_path / "all", quotes=quotes), settings=settings)
    one = quotes.filter(date=WEEK[2], symbol="C").with_columns(price=11)
    update(tmp_path / "home", write_source(tmp_path / "one", quotes=one))
    assert restatement_in(said(print_status, tmp_path / "home")) == [
        "1 level of 1 index: quotes changed.",
        "  Largest change: +2.00% in five on 2024-03-06, from 1,000.0000 to 1,020.0000",
        "  Caused by: C",
    ]


def many_sets(count):
    """No population. On the third day each set's first card jumps, and PSA 10 pauses."""
    rows = [
        (day, f"Set {s}", str(card), f"Card {card}", "PSA", grade, 10 * (10 + s if jumped else 1))
        for s in range(count)
        for n, day in enumerate(WEEK)
        for card in range(5)
        for grade in (9, 10)
        if not (n >= 2 and (card, grade) == (4, 10))
        for jumped in [n >= 2 and (card, grade) == (0, 9)]
    ]
    names = ["date", "set_name", "card_number", "card_name", "grader", "grade", "fair_value"]
    return pl.DataFrame(rows, names, orient="row")


def test_a_market_fits_a_screen_with_the_worst_first(tmp_path, said):
    home, source = tmp_path / "home", write_source(tmp_path / "s", fair_value=many_sets(12))
    planned = said(dry_run, home, Request(str(source)))
    assert "and 11 more would be computed from 2024-03-04 to 2024-03-09: first backfill" in planned
    deliver(home, source)
    compute(home, "sales")
    behind = said(print_status, home)
    assert "and 11 more are behind from 2024-03-04" in behind
    ran = said(run, home, Request())
    for text in (planned, behind, ran, said(print_status, home)):
        assert len(text.splitlines()) <= SCREEN
    lines = ran[ran.index("Warning") :].splitlines()
    assert lines[0].startswith("Warning: Levels that moved by 20% or more")
    assert [line.split()[1] for line in lines[1:5]] == [
        "market-top-100",
        "market",
        "set-11-composite",
        "set-10-composite",
    ]
    first_jump = lines[lines.index("Warning: Prices that changed tenfold (12)") + 1]
    assert "(Set 11, " in first_jump
    assert "That left market" in first_jump
    assert "is paused" not in ran
    assert "12 sets have had no price after 2024-03-09" in ran
    assert "Indices are weighted as one of each (`price`)." in ran
    assert "With a population report for 12 sets" in ran
    assert "38 indices are now current through 2024-03-09. 12 of them are paused" in ran
    assert lines[-2].split()[:2] == ["market", "245.00"]


def test_many_notes_alike_give_way_to_the_others():
    renamed = [f'Set {n} is now named "Set {n}". Its slugs stay as they are.' for n in range(111)]
    shown = list(
        summary_lines.describe_notes([*renamed, "sales: 5 rows new or changed.", "Warning: late"])
    )
    assert shown[:-1] == [*renamed[:3], "sales: 5 rows new or changed.", "Warning: late"]
    assert "108 more notes" in shown[-1]
