from datetime import UTC, datetime, timedelta

import pytest

from tcg_indices_tests.homes import deliver, table, update

HEADER = "Date,Set,Card #,Card,Variant,Grade,Price\n"
CARDS = ["Alakazam", "Blastoise", "Chansey", "Charizard", "Clefairy", "Gyarados"]


@pytest.fixture
def data(tmp_path):
    """The README's two spreadsheets."""
    (folder := tmp_path / "data").mkdir()
    cards = [f"Base Set,{n},{name},Shadowless" for n, name in enumerate(CARDS, 1)]
    sales = [f'2025-01-0{day},{card},PSA 9,"$6,200"\n' for day in (1, 3, 5) for card in cards]
    (folder / "sales.csv").write_text(HEADER + "".join(sales))
    report = "".join(f"{card},610,740,650,58\n" for card in cards)
    (folder / "population.csv").write_text(
        "Set,Card #,Card,Variant,PSA 7,PSA 8,PSA 9,PSA 10\n" + report
    )
    return folder


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new, 1))


def test_two_spreadsheets_give_an_index_and_its_cards_by_name(data, tmp_path):
    assert not any("Warning" in note for note in update(tmp_path / "home", data).notes)
    assert table(tmp_path / "home", "values", "base-set-psa-9").select(
        "value", "constituent_count"
    ).rows() == [(100, 6)]
    assert sorted(table(tmp_path / "home", "printings")["card_name"]) == CARDS


def test_a_card_spelled_in_two_ways_is_named(data, tmp_path):
    edit(data / "population.csv", "Charizard,Shadowless", "Charizard,Shadowles")
    notes = deliver(tmp_path / "home", data).notes
    assert any(
        "no population" in note and "Charizard #4 Shadowless (Base Set)" in note for note in notes
    )


def test_rows_that_stay_or_go_are_counted(data, tmp_path):
    deliver(home := tmp_path / "home", data)
    edit(data / "sales.csv", '2025-01-03,Base Set,1,Alakazam,Shadowless,PSA 9,"$6,200"\n', "")
    assert any(
        note.startswith("sales: 1 stored rows") and "--replace" in note
        for note in deliver(home).notes
    )
    assert (
        "sales: 0 rows new or changed; 1 stored row replaced or dropped."
        in deliver(home, replace=True).notes
    )
    assert any("now merges" in note for note in deliver(home, data).notes)


def test_a_price_in_the_future_is_warned_of_and_does_not_move_the_horizon(data, tmp_path):
    today = datetime.now(UTC).date()
    edit(data / "sales.csv", "2025-01-05", str(today + timedelta(days=80)))
    draft = deliver(tmp_path / "home", data)
    assert any("in the future" in note for note in draft.notes)
    assert draft.manifest.horizon < today


def test_indices_that_retire_are_named(data, tmp_path):
    deliver(tmp_path / "home", data)
    (config := tmp_path / "settings.toml").write_text("[[cards]]\ngrades = [7, 8, 9]")
    notes = deliver(tmp_path / "home", config=config).notes
    assert "Retired, with their rows kept: base-set-psa-10; base-set-shadowless-psa-10" in notes
