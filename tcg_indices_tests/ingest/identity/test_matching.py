"""The matcher sees one name and the catalogue."""

import random
from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.domain.schemas import DETAILS, PRINTINGS
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.collection import read_collection
from tcg_indices.ingest.identity import name_keys
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.identity.identify import identify
from tcg_indices.ingest.identity.owned_cards import match_collection
from tcg_indices.ingest.read import read_source
from tcg_indices.ingest.report import Report
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices_tests.homes import CASES, deliver
from tcg_indices_tests.marks import again

MISREAD = CASES / "misread"
LISTED = pl.DataFrame(
    [
        (1, 1, "Ember", "EMB", "4", "Mew", "", None, None),
        (2, 1, "Ember", "EMB", "4", "Mew", "Reverse Holo", None, None),
        (3, 1, "Ember", "EMB", "4", "Mew", "", None, "ja"),
        (4, 1, "Ember", "EMB", "4", "Mew", "/50", None, None),
        (5, 1, "Ember", "EMB", "EM01-EN005", "Owl", "", "Rare", "English"),
        (6, 1, "Ember", "EMB", "EM01-EN005", "Owl", "", "Starfoil Rare", "English"),
        (7, 2, "2022 Frost", "001", "4", "Mew", "", "Common", None),
        (8, 3, "2023 Frost", None, "4", "Mew", "", None, None),
        (9, 4, "Japanese Promos", None, "4", "Mew", "", None, None),
    ],
    ["printing_id", "set_id", "set_name", "set_code", *name_keys.PARTS[1:], "rarity", "language"],
    orient="row",
).match_to_schema(PRINTINGS, missing_columns="insert")
MEW = {"set_name": "Ember", "card_number": "4", "card_name": "Mew"}
OWL = {"card_number": "EM01-EN005", "card_name": "Owl"}
PARTS = {
    "set_name": ["Ember", "Ember Set", "SV01: Ember", "emb", "Frost", "Japanese Promos", None],
    "year": [None, "2022", "2023"],
    "card_number": ["4", "004/102", "4/64", "EM01-EN005", "", None],
    "card_name": ["Mew", "Mew-Holo", "Mew #4", "Mew ☆", "Owl"],
    "variant": [None, "Normal", "Holo", "Reverse Holofoil", "Unlimited", "Full Art"],
    "language": [None, "English", "jp", "German"],
    "rarity": [None, "Rare", "Starfoil Rare", "Common"],
    "traits": [None, " ", "/50", "/5"],
}


def frame(names):
    return pl.DataFrame(names, dict.fromkeys([*PARTS, "set_code"], pl.String))


def in_a_collection(names):
    return match_collection(frame(names), Catalogue(LISTED), Report())["printing_id"].to_list()


def in_a_source(names):
    written = frame(names).with_columns(
        table=pl.lit("sales"), layout=pl.lit(""), place=pl.lit("row"), rows=pl.lit(1, pl.UInt32)
    )
    catalogue = Catalogue()
    catalogue.list_printings(LISTED)
    return identify(written, None, catalogue, Report()).matches["printing_id"].to_list()


@pytest.mark.parametrize("seed", [0, again(1)])
def test_a_rows_match_is_the_same_alone_as_among_any_others(seed):
    chance = random.Random(seed)
    names = [MEW, MEW | OWL]
    while len(names) < 150:
        # A near neighbour is the likeliest to sway a match.
        part = chance.choice(list(PARTS))
        name = chance.choice(names) | {part: chance.choice(PARTS[part])}
        names += [name] * (frame([name]).row(0) not in frame(names).rows())
    together = in_a_collection(names)
    assert None in together and len(set(together)) > 5
    sourced = in_a_source(names)
    assert all(None in pair or pair[0] == pair[1] for pair in zip(sourced, together, strict=True))
    for size in (1, 1, 2, 5, 20, 75):
        some = chance.sample(range(len(names)), size)
        for match, whole in (in_a_collection, together), (in_a_source, sourced):
            assert match([names[at] for at in some]) == [whole[at] for at in some]


def test_rarity_language_traits_and_set_codes_choose_the_printing():
    cases = [
        ({}, 1),
        ({"language": "en"}, 1),
        ({"language": "Japanese"}, 3),
        ({"language": "German"}, None),
        ({"language": "jp", "set_name": "Japanese Promos"}, 9),
        ({"traits": "/50"}, 4),
        (OWL, None),
        (OWL | {"rarity": "R"}, 5),
        (OWL | {"rarity": "Starfoil"}, 6),
        (OWL | {"rarity": "Ultra Rare"}, None),
        ({"set_name": "emb"}, 1),
        ({"set_name": "1"}, 7),
        ({"set_name": "Ember: Extras", "set_code": "EMB"}, 1),
        ({"set_name": "Frost"}, None),
        ({"set_name": "Frost", "year": "2023"}, 8),
        ({"set_name": "Frost", "set_code": "1"}, 7),
    ]
    assert in_a_collection([MEW | said for said, _ in cases]) == [right for _, right in cases]


def test_a_rarity_that_differs_where_the_number_decides_is_warned_of():
    name, report = MEW | {"set_name": "2022 Frost", "rarity": "Mythic"}, Report()
    assert match_collection(frame([name]), Catalogue(LISTED), report)["printing_id"].item() == 7
    assert "2022 Frost #4 Mew is Common, not Mythic" in report.notes[0]


def test_two_names_of_one_listed_printing_both_count_and_are_warned_of(bench):
    rows = "2024-01-01,Frost,H11,Rime,PSA 9,5\n2024-01-02,Frost,H11,Rime-Holo,PSA 9,6\n"
    source = bench.read({"fair_value.csv": "Date,Set,Number,Card,Grade,Value\n" + rows})
    assert bench.frame(source, "fair_value")["printing_id", "fair_value"].rows() == [(3, 5), (3, 6)]
    assert "row 3: Frost #H11 Rime-Holo is read as Frost #H11 Rime" in "".join(source.notes)


def test_a_source_in_one_language_fits_printings_that_state_none_and_a_mixed_one_does_not(bench):
    rows = "Date,Set,Number,Card,Language,Grade,Value\n2024-01-01,Frost,H11,Rime,Japanese,PSA 9,5\n"
    source = bench.read({"fair_value.csv": rows})
    assert bench.frame(source, "fair_value")["printing_id", "fair_value"].rows() == [(3, 5)]
    assert "All rows are Japanese" in "".join(source.notes)
    english = "2024-01-02,Frost,H11,Rime,English,PSA 9,6\n"
    mixed = bench.read({"fair_value.csv": rows + english})
    assert bench.frame(mixed, "fair_value")["fair_value"].to_list() == [6]
    assert "row 2: Frost #H11 Rime (Japanese) matches no printing" in "".join(mixed.notes)


def prices_of(bench, guide, collection):
    source = bench.read(guide)
    rows = read_collection(collection, source.printings, SourceOptions(), known_names=source.names)
    values = bench.frame(source, "fair_value")
    both = rows.rows.join(values, "printing_id", "left", maintain_order="left")
    return both["fair_value"].to_list()


@pytest.mark.parametrize(
    ("case", "guide", "collection", "prices"),
    [
        ("rarity-needs-a-neighbour", "guide.csv", "cards.csv", [30]),
        ("rarity-needs-a-neighbour", "guide.csv", "cards-other-rarity.csv", [None]),
        (
            "moxfield-set-code-unmatched",
            "all-folders-2025-03-30.csv",
            "moxfield_haves.csv",
            [10, 100],
        ),
        ("tcgcsv-set-names", "2025-03-30", "TCGplayerCardList.csv", [20.25] * 4),
    ],
)
def test_a_collection_that_was_misread_gets_its_prices(bench, case, guide, collection, prices):
    assert prices_of(bench, MISREAD / case / guide, MISREAD / case / collection) == prices


def test_a_sale_of_one_rarity_goes_to_that_printing(bench):
    guide = (MISREAD / "rarity-needs-a-neighbour/guide.csv").read_text()
    sales = "Date,Set,Card #,Card,Rarity,Condition,Price\n"
    sales += "2025-03-01,Rare Vault,RV01-EN032,Thunder Call,SFR,NM,31\n"
    sales += "2025-03-01,Rare Vault,RV01-EN033,Dark Well,Common,NM,1\n"
    source = bench.read({"printings.csv": None, "fair_value.csv": guide, "sales.csv": sales})
    assert bench.named(source, "sales") == {
        "Rare Vault #RV01-EN032 Thunder Call (Starfoil Rare), RAW 5": [31],
        "Rare Vault #RV01-EN033 Dark Well (Common), RAW 5": [1],
    }


def test_a_derived_printing_keeps_what_its_source_said(bench, tmp_path):
    def delivered(day, **more):
        row = {"Date": day, "Set": "Ashen Vale", "Number": "1", "Card": "Drake", "Value": 5} | more
        pl.DataFrame([row]).write_csv(path := tmp_path / "fair_value.csv")
        return deliver(tmp_path / "home", path)

    day = date(2025, 3, 1)
    delivered(day, Rarity="Mythic", Language="German", Set_Code="ASV", Game="Magic")
    delivered(day + timedelta(1))
    kept = Inputs.of(Home.at(tmp_path / "home")).printings.select(*DETAILS)
    assert kept.rows() == [("Magic", "ASV", "Mythic", "German", None)]


@pytest.mark.parametrize(
    ("stored", "written"),
    [
        ("Diamondand Pearl", "Diamond and Pearl"),
        ("SV03Obsidian Flames", "SV03 Obsidian Flames"),
        ("SVScarlet And Violet 151", "SV: Scarlet & Violet 151"),
    ],
)
def test_a_set_that_was_stored_under_a_files_name_is_kept(bench, tmp_path, stored, written):
    for set_name in (stored, written):
        text = f"Date,Set,Number,Card,Value\n2025-03-01,{set_name},1,Mew,5\n"
        deliver(tmp_path / "home", bench.write({"printings.csv": None, "fair_value.csv": text}))
    assert Inputs.of(Home.at(tmp_path / "home")).printings["set_name"].to_list() == [stored]


def test_printings_that_were_stored_with_no_details_match_by_their_names_and_stay(bench):
    case = MISREAD / "moxfield-set-code-unmatched"
    guide = case / "all-folders-2025-03-30.csv"
    first = bench.read(guide)
    stored = first.printings.with_columns(**dict.fromkeys(DETAILS, pl.lit(None, pl.String)))
    rows = read_collection(
        case / "moxfield_haves.csv", stored, SourceOptions(), known_names=first.names
    ).rows
    assert rows["printing_id"].count() == 2
    again = read_source(
        str(guide),
        SourceOptions(),
        scratch=bench.root,
        known_printings=stored,
        known_names=first.names,
    )
    assert again.printings.equals(stored) and again.names.equals(first.names)
