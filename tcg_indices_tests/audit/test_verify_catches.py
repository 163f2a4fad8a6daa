"""Every edit of the stored rows is found, and named by its day."""

import shutil
import sqlite3
from contextlib import closing
from datetime import date

import pytest

from tcg_indices.audit import stored_history
from tcg_indices.audit.verify import verify
from tcg_indices_tests import homes
from tcg_indices_tests.audit import samples

CARDS, CAPPED, TOKENS = "plain-psa-9", "plain-psa-9-d", "five"
FIRST, MIDDLE, LAST = "2024-02-20", "2024-03-12", "2024-04-09"
#: The first rebalance adds a card. The second changes nothing in the uncapped index.
ADDING, QUIET = "2024-02-29", "2024-03-31"
#: Where an index has rows of its own. Cards have them only from before contributions were a view.
ROWS = dict.fromkeys([CARDS, CAPPED], "tcg_kept_contributions") | {TOKENS: "token_contributions"}


def of(slug, day=None):
    index = f"index_id = (SELECT id FROM indices WHERE slug = '{slug}')"
    return f"WHERE {index} AND as_of_date = '{day}'" if day else f"WHERE {index}"


def on(day, printing=None):
    """Of `tcg_atom_days`."""
    when = f"WHERE day = {(date.fromisoformat(day) - date(1970, 1, 1)).days}"
    return f"{when} AND member = {printing}01090" if printing else when


def difference(folder, slug, *edits):
    if any(ROWS[CARDS] in edit.split()[:3] for edit in edits):
        edits = *samples.AS_ROWS, *edits
    with samples.edited(folder, *edits) as (home, connection):
        (verdict,) = verify(home, connection, slug)
    assert verdict.difference
    day, what = verdict.difference
    return str(day), what


@pytest.mark.parametrize("slug", [CARDS, CAPPED, TOKENS, "btc"])
def test_an_untouched_index_passes(steady_home, slug):
    (verdict,) = samples.verdicts(steady_home, slug)
    assert (verdict.difference, verdict.limits, verdict.levels) == (None, [], 50)


@pytest.mark.parametrize(
    "edit",
    [
        "value = value + 0.0001",
        "value = value - 0.0001",
        "exact_value = exact_value * 1.00000001",
        "exact_value = exact_value + 1, value = value + 1",
        "divisor = divisor + 0.0001",
        "divisor = NULL",
        "aggregate_effective_market_cap = aggregate_effective_market_cap + 0.01",
        "exact_aggregate = exact_aggregate + 0.001",
        "constituent_count = 8",
        "divisor_adjusted_today = 1",
        "linked_weight = 0.999999",
    ],
)
def test_an_edited_level(steady_home, edit):
    day, what = difference(
        steady_home, CARDS, f"UPDATE index_values SET {edit} {of(CARDS, MIDDLE)}"
    )
    assert (day, what.split()[0]) == (MIDDLE, edit.split()[0])


@pytest.mark.parametrize("slug", [TOKENS, "btc"])
def test_a_series_that_was_rebased_throughout(steady_home, slug):
    edit = "value = value * 2, exact_value = exact_value * 2, divisor = divisor / 2"
    assert difference(steady_home, slug, f"UPDATE index_values SET {edit} {of(slug)}")[0] == FIRST


@pytest.mark.parametrize(
    ("slug", "column"),
    [
        *(
            (s, c)
            for s in (CARDS, CAPPED)
            for c in ["fair_value", "population", "confidence_score"]
        ),
        *((TOKENS, c) for c in ["price", "shares", "split"]),
        *((s, c) for s in ROWS for c in ["effective_market_cap", "weight"]),
    ],
)
def test_an_edited_contribution_is_named_with_its_member(steady_home, slug, column):
    who, name = ("token_id = 1", "A") if slug == TOKENS else ("printing_id = 6", "Card 6 #6 PSA 9")
    value = "population + 1" if column == "population" else f"{column} * 1.000001"
    edit = f"UPDATE {ROWS[slug]} SET {column} = {value} {of(slug, MIDDLE)} AND {who}"
    day, what = difference(steady_home, slug, edit)
    assert (day, what.partition(":")[0]) == (MIDDLE, name)


@pytest.mark.parametrize("slug", [CARDS, CAPPED])
@pytest.mark.parametrize(
    "edit",
    [
        "fair_value = fair_value * 1.000001",
        "confidence_score = -1",
        "population = population + 1",
        "age = 1",
    ],
)
def test_an_edited_atom_day_is_named_with_its_member(steady_home, slug, edit):
    day, what = difference(steady_home, slug, f"UPDATE tcg_atom_days SET {edit} {on(MIDDLE, 6)}")
    assert (day, what.split(" is ")[0]) == (MIDDLE, f"Card 6 #6 PSA 9: its {edit.split()[0]}")


@pytest.mark.parametrize("column", ["fair_value", "confidence_score", "population"])
def test_without_the_inputs_an_edited_atom_day_shows_in_the_aggregate(bare_home, column):
    edit = f"UPDATE tcg_atom_days SET {column} = {column} + 1 {on(MIDDLE, 6)}"
    day, what = difference(bare_home, CAPPED, edit)
    assert (day, what.split()[0]) == (MIDDLE, "exact_aggregate")


def test_a_deleted_atom_day(steady_home):
    day, what = difference(steady_home, CARDS, f"DELETE FROM tcg_atom_days {on(MIDDLE, 1)}")
    assert (day, what.split(", ")[0]) == (MIDDLE, "Card 1 #1 PSA 9: its fair_value is empty")


@pytest.mark.parametrize(
    ("slug", "card", "edit", "day", "what"),
    [
        (CARDS, 7, f"first_day = '{ADDING}'", ADDING, "it contributes, but is no member"),
        (CARDS, 7, "first_day = '2024-03-02'", ADDING, "the rebalance sets its units, but no"),
        (CARDS, 2, "last_day = '2024-03-11'", MIDDLE, "its spell has ended, but no rebalance"),
        (CARDS, 2, "factor = 0.5", FIRST, "its cap factor is 0.5, and should be 1"),
        (CARDS, 2, "printing_id = 3", FIRST, "its spell has the ids of another atom"),
        (CAPPED, 7, "factor = factor * 1.000001", ADDING, "its units at the rebalance is"),
        (CAPPED, 7, "last_day = '9999-12-31'", "2024-04-01", "it has two spells at once"),
    ],
)
def test_an_edited_spell(steady_home, slug, card, edit, day, what):
    edit = f"UPDATE tcg_spells SET {edit} {of(slug)} AND printing_id = {card}"
    found = difference(steady_home, slug, edit)
    assert (found[0], found[1].partition(": ")[2][: len(what)]) == (day, what)
    assert found[1].startswith(f"Card {card} ")


def test_a_cap_factor_that_changes_between_rebalances(steady_home):
    own = f"{of(CAPPED)} AND printing_id = 7 AND first_day = '2024-03-01'"
    rest = "last_day, 0.5, set_id, printing_id, grader_id, grade_id FROM tcg_spells"
    edits = [
        f"INSERT INTO tcg_spells SELECT index_id, member, '{MIDDLE}', {rest} {own}",
        f"UPDATE tcg_spells SET last_day = '2024-03-11' {own}",
    ]
    what = "Card 7 #7 PSA 9: its cap factor becomes 0.5, but no rebalance sets its units"
    assert difference(steady_home, CAPPED, *edits) == (MIDDLE, what)


#: The block of 32 days that holds the middle day, and its first day.
BLOCK, BLOCK_BEGINS = "block = 618", "2024-02-23"


@pytest.mark.parametrize(
    ("edit", "day"),
    [
        (f"DELETE FROM tcg_spells {of(CARDS)} AND printing_id = 1", FIRST),
        (f"DELETE FROM tcg_spells {of(CARDS)}", FIRST),
        (f"UPDATE tcg_spells SET set_id = 2 {of(CARDS)} AND printing_id = 1", FIRST),
        (f"DELETE FROM tcg_index_editions {of(CARDS)}", FIRST),
        (f"DELETE FROM tcg_index_editions {of(CARDS)} AND {BLOCK}", BLOCK_BEGINS),
        *(
            (f"UPDATE tcg_index_editions SET {edit} {of(CARDS)} AND {BLOCK}", BLOCK_BEGINS)
            for edit in ["weighting = 'price'", "edition = edition + 1", f"first_day = '{MIDDLE}'"]
        ),
        (f"UPDATE index_values SET id = 7 {of(CARDS, MIDDLE)}", MIDDLE),
    ],
)
def test_other_edits_under_the_view(steady_home, edit, day):
    assert difference(steady_home, CARDS, edit)[0] == day


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("/ v.exact_aggregate", "/ v.aggregate_effective_market_cap"),
        ("AND a.member = s.member", "AND a.member = s.member AND s.printing_id > 1"),
    ],
)
def test_an_edited_view(steady_home, before, after):
    with closing(sqlite3.connect(steady_home / "indices.db")) as database:
        ((name, view),) = database.execute(
            "SELECT name, sql FROM sqlite_master WHERE type = 'view'"
        )
    what = difference(steady_home, CAPPED, f"DROP VIEW {name}", view.replace(before, after))[1]
    assert " in the view is " in what


@pytest.mark.parametrize("slug", ["all", "largest", "late", "ungraded", "set-3-raw-nm", "twin"])
def test_baskets_raw_indices_and_twins_beside_all_others(market_home, slug):
    values, indices = homes.table(market_home, "values"), samples.indices(market_home)
    slug = indices.drop_nulls(["same_as", "inception_date"])["slug"][0] if slug == "twin" else slug
    day = values.filter(slug=slug)["as_of_date"][5]
    edit = f"DELETE FROM index_values {of(slug, day)}"
    with samples.edited(market_home, edit) as opened:
        differing = {v.slug: v.difference for v in verify(*opened) if v.difference}
    assert differing == {slug: (day, "the level is missing, though the inputs give one")}


def test_an_edited_atom_day_is_named_in_every_index_that_held_it(market_home):
    rows = homes.table(market_home, "contributions").filter(grader="PSA", grade=9)
    day, printing = rows.filter(slug="largest").select("as_of_date", "printing_id").row(-1)
    edit = f"UPDATE tcg_atom_days SET fair_value = 1 {on(str(day), printing)}"
    with samples.edited(market_home, edit) as opened:
        differing = {v.slug: v.difference[0] for v in verify(*opened) if v.difference}
    holders = rows.filter(as_of_date=day, printing_id=printing)["slug"]
    assert {"all", "largest"} <= set(holders) <= set(differing)
    assert set(differing.values()) == {day}


def test_an_edit_on_the_first_day_of_a_block(steady_home, monkeypatch):
    monkeypatch.setattr(stored_history, "ROWS_PER_BLOCK", 1)
    edit = f"UPDATE {ROWS[CAPPED]} SET population = 37 {of(CAPPED, MIDDLE)} AND printing_id = 6"
    assert difference(steady_home, CAPPED, edit)[0] == MIDDLE


def test_a_deleted_contribution(steady_home):
    edit = f"DELETE FROM {ROWS[CARDS]} {of(CARDS, MIDDLE)} AND printing_id = 1"
    assert difference(steady_home, CARDS, edit)[0] == MIDDLE


def test_a_contribution_from_before_its_card_joined(steady_home):
    edit = f"UPDATE {ROWS[CARDS]} SET printing_id = 7 {of(CARDS, ADDING)} AND printing_id = 1"
    what = "Card 7 #7 PSA 9: it contributes, but is no member"
    assert difference(steady_home, CARDS, edit) == (ADDING, what)


@pytest.mark.parametrize("day", [FIRST, MIDDLE, LAST])
@pytest.mark.parametrize("slug", [CARDS, TOKENS])
@pytest.mark.parametrize("gone", ["level", "contributions", "both"])
def test_a_deleted_day(steady_home, slug, day, gone):
    rows = f"tcg_atom_days {on(day)}" if slug == CARDS else f"{ROWS[slug]} {of(slug, day)}"
    tables = {"level": f"index_values {of(slug, day)}", "contributions": rows}
    edits = (f"DELETE FROM {table}" for name, table in tables.items() if gone in (name, "both"))
    assert difference(steady_home, slug, *edits)[0] == day


@pytest.mark.parametrize("day", [FIRST, MIDDLE, LAST])
def test_a_deleted_day_of_a_benchmark(steady_home, day):
    assert difference(steady_home, "btc", f"DELETE FROM index_values {of('btc', day)}")[0] == day


@pytest.mark.parametrize("tables", [["index_values"], [ROWS[CARDS]], ["index_values", ROWS[CARDS]]])
def test_a_deleted_history(steady_home, tables):
    edits = (f"DELETE FROM {table} {of(CARDS)}" for table in tables)
    assert difference(steady_home, CARDS, *edits)[0] == FIRST


@pytest.mark.parametrize(("slug", "day"), [(CARDS, ADDING), (CARDS, QUIET), (TOKENS, ADDING)])
def test_a_deleted_event(steady_home, slug, day):
    edit = f"DELETE FROM index_rebalance_events {of(slug, day)}"
    assert difference(steady_home, slug, edit) == (day, "the rebalance event is missing")


@pytest.mark.parametrize(
    ("table", "edit"),
    [
        ("events", "divisor_before = divisor_before + 0.0001"),
        ("events", "divisor_after = NULL"),
        ("events", "aggregate_market_cap_before = aggregate_market_cap_before - 0.01"),
        ("events", "aggregate_market_cap_after = aggregate_market_cap_after + 0.01"),
        ("events", "market_day = '2024-02-28'"),
        ("events", "constituents_added = '[]'"),
        ("events", "constituents_added = '[[1,1,90],[7,1,90]]'"),
        ("events", "constituents_removed = '[[1,1,90]]'"),
        ("events", "constituents_removed = '[[99,1,90]]'"),
        ("units", "units = units + 1"),
        ("units", "price = price + 1"),
    ],
)
def test_an_edited_event(steady_home, table, edit):
    edit = f"UPDATE index_rebalance_{table} SET {edit} {of(CARDS, ADDING)}"
    assert difference(steady_home, CARDS, edit)[0] == ADDING


@pytest.mark.parametrize("edit", ["divisor_after = 1", "constituents_added = '[]'"])
def test_an_edited_event_of_a_paused_day(rough_home, edit):
    events = homes.table(rough_home, "rebalances").drop_nulls("constituents_added")
    slug, day = events.filter(events["divisor_after"].is_null()).row(0)[:2]
    edit = f"UPDATE index_rebalance_events SET {edit} {of(slug, day)}"
    assert difference(rough_home, slug, edit)[0] == str(day)


def test_an_event_moved_off_the_schedule(steady_home):
    edit = f"UPDATE index_rebalance_events SET as_of_date = '2024-03-30' {of(CARDS, QUIET)}"
    what = "there is a rebalance, but none is scheduled"
    assert difference(steady_home, CARDS, edit) == ("2024-03-30", what)


@pytest.mark.parametrize(
    ("edit", "day"),
    [
        ("current_value = current_value + 0.0001", LAST),
        ("previous_value = NULL", LAST),
        ("current_divisor = current_divisor + 0.0001", LAST),
        ("constituent_count = 6", LAST),
        ("last_rebalanced_at = NULL", QUIET),
        ("last_published_on = '2024-04-08'", LAST),
        ("inception_date = '2024-02-21'", FIRST),
    ],
)
def test_edited_current_figures(steady_home, edit, day):
    found, what = difference(
        steady_home, CARDS, f"UPDATE indices SET {edit} WHERE slug = '{CARDS}'"
    )
    assert (found, what.split()[0]) == (day, f"indices.{edit.split()[0]}")


def test_a_deleted_constituent(steady_home):
    edit = f"DELETE FROM index_constituents {of(CARDS)} AND printing_id = 2"
    assert difference(steady_home, CARDS, edit)[1].startswith("Card 2 #2 PSA 9: it is a member")


def test_in_a_pruned_home(tmp_path):
    home = samples.filled(tmp_path, samples.steady(), "contribution_days = 9\n" + samples.STEADY)
    for edit, day in [
        ("UPDATE index_values SET value = value + 1, exact_value = exact_value + 1", MIDDLE),
        ("DELETE FROM index_values", MIDDLE),
        ("DELETE FROM index_values", FIRST),
    ]:
        assert difference(home, CARDS, f"{edit} {of(CARDS, day)}")[0] == day
    for edit in [
        f"DELETE FROM tcg_atom_days {on('2024-04-01')}",
        f"UPDATE tcg_index_editions SET first_day = '2024-04-02' {of(CARDS)}",
    ]:
        assert difference(home, CARDS, edit)[0] == "2024-04-01"


def test_on_postgresql(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setenv("TCG_INDICES_DATABASE_URL", postgres_url)
    home = samples.filled(tmp_path, samples.steady(), samples.STEADY)
    for edit, day in [
        ("UPDATE index_values SET value = value + 0.0001", MIDDLE),
        ("DELETE FROM index_values", MIDDLE),
        ("UPDATE index_rebalance_events SET constituents_added = '{}'", ADDING),
    ]:
        assert difference(home, CARDS, f"{edit} {of(CARDS, day)}")[0] == day
    edit = f"UPDATE tcg_atom_days SET population = population + 1 {on(MIDDLE)}"
    assert difference(home, CARDS, edit)[0] == MIDDLE


def test_the_command_names_the_first_index_and_day_and_a_way_out_that_works(steady_home, tmp_path):
    home = shutil.copytree(steady_home, tmp_path / "home")
    with closing(sqlite3.connect(home / "indices.db")) as database, database:
        for slug, day in [(CARDS, FIRST), (TOKENS, LAST), (TOKENS, MIDDLE)]:
            database.execute(f"UPDATE index_values SET value = 1 {of(slug, day)}")
    done = homes.cli("verify", "--home", home, code=1)
    assert f"five differs on {MIDDLE}: value is 1, and should be " in done.stderr
    assert f"Also differing: {CARDS}." in done.stderr
    assert "--recompute" in done.stderr

    homes.update(home, recompute=True)
    done = homes.cli("verify", "--home", home, "--index", TOKENS)
    assert done.stdout == (
        "No difference in 1 index: 50 levels, 250 contributions and 2 rebalances checked.\n"
    )
    assert homes.table(home, "restatements", TOKENS)["as_of_date"][0] == date.fromisoformat(MIDDLE)
