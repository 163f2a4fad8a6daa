import polars as pl
import pytest

from tcg_indices.queries.reader import open_reader
from tcg_indices.queries.search import search
from tcg_indices.queries.word_index import WordIndex
from tcg_indices.storage.home import Home

CARDS = [
    ("Charizard", "4", "", "Base Set", 900),
    ("Charizard", "4", "1st Edition", "Base Set", 700),
    ("Charizard", "4", "", "Base Set II", 100),
    ("Dark Charizard", "004", "1st Edition", "Team Rocket", 200),
    ("Charmander", "46", "", "Base Set", 20),
    ("Mewtwo", "10", "", "Base Set", 300),
    ("Mew", "8", "", "Promos", 30),
    ("Flabébé", "83", "", "Forbidden Light", None),
    ("Farfetch'd", "27", "", "Base Set", 5),
    ("リザードン", "6", "", "拡張パック", 50),
]
NAMES = WordIndex(
    pl.DataFrame(
        CARDS, ["name", "number", "variant", "set", "size"], orient="row"
    ).with_row_index(),
    {"name": 1.0, "number": 0.85, "variant": 0.85, "set": 0.75},
)


@pytest.mark.parametrize(
    ("typed", "best"),
    [
        ("charizard", 0),
        ("base charizard 1st", 1),
        ("1ST base charzard", 1),
        ("chairzard first edition base", 1),
        ("charizard base 2", 2),
        ("dark charizard #4", 3),
        ("charm", 4),
        ("chariz", 0),
        ("charzi", 0),
        ("mew", 6),
        ("mewtow", 5),
        ("flabebe", 7),
        ("farfetchd", 8),
        ("リザード", 9),
        ("holo charizard rocket", 3),
    ],
)
def test_the_best_match_comes_first(typed, best):
    assert NAMES.rank(typed)["index"][0] == best


@pytest.mark.parametrize("typed", ["", "zzzz", ".*", "(((", "44", "mew xxxx yyyy", "\0"])
def test_nothing_matches(typed):
    assert NAMES.rank(typed).is_empty()


def test_a_match_that_lacks_a_word_says_so_and_yields_to_a_whole_one():
    assert NAMES.rank("charizard rocket")["index", "every_word"].rows() == [(3, True)]
    assert not NAMES.rank("charizard jungle")["every_word"].any()


@pytest.mark.parametrize(
    ("typed", "grade"),
    [
        ("emberwild pyrovain 1st psa 9", ("PSA", 9)),
        ("PSA8.5 pyrovane 1/102 first", ("PSA", 8.5)),
        ("pyrovane 1st raw lp", ("RAW", 4)),
        ("near mint pyrovane 1st", ("RAW", 5)),
        ("pyrovane 1st psa", None),
    ],
)
def test_a_grade_is_no_part_of_a_cards_name(demo_home, typed, grade):
    with open_reader(Home.at(demo_home)) as reader:
        found = search(reader, typed)
    assert (found.cards["printing_id"].to_list(), found.grade) == ([1], grade)


def test_sets_and_indices_are_found_and_twins_are_not(demo_home):
    with open_reader(Home.at(demo_home)) as reader:
        found = search(reader, "frostspier psa 9")
    assert found.sets["set_slug"].to_list() == ["frostspire"]
    assert found.indices["slug"].to_list() == ["frostspire-psa-9"]
