"""Rows that differ in what names a card never share a printing."""

from datetime import date

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.read import read_frames

#: Any two values of a column are two cards.
PARTS = {
    "Set": ["Base", "Base Set", "Base Set 2", "Base+", "拡張パック", "拡張バック", "Gold"],
    "Year": ["2022", "2023", "2022-23"],
    "Card #": ["4", "4a", "H4", "4★", "40", "5/S-P", "5/SV-P", "", "4-A", "4.1"],
    "Card": [
        *["Mew", "Mew-Holo", "Mew ☆", "Mew δ", "Mew ☆ δ", "Mew EX", "M Mew EX", "Mew!", "Mew?"],
        *["Mew♀", "Mew♂", "Mew-Reverse Foil", "Mew & Eevee", "Eevee & Mew", "Mew (Promo)", "Mew+"],
        *["バリヤード", "パリヤード", "ハリヤード", "皮卡丘", "Мью", "Mew Mew"],
    ],
    "Variety": [
        *["", "1st Edition", "Shadowless", "1st Edition Shadowless", "Error", "Gold", "Golden"],
        *["No Symbol", "No Symbol Error", "Red/Blue", "Blue/Red", "Star ★", "Star"],
    ],
    "Parallel": ["", "Refractor", "Refractor /50", "Refractor /5", "Mojo"],
    "Language": ["English", "Japanese", "German"],
    "Rarity": ["Super Rare", "Ultra Rare"],
    "Serial #": ["", "3/10", "3/25"],
}


@st.composite
def neighbours(draw):
    """Each card is an earlier one with one part changed, since only near ones could be merged."""
    optional = st.sets(st.sampled_from(sorted(PARTS.keys() - {"Set", "Card"})))
    columns = ["Set", "Card", *sorted(draw(optional))]
    cards = [{column: draw(st.sampled_from(PARTS[column])) for column in columns}]
    for _ in range(25):
        column = draw(st.sampled_from(columns))
        cards.append(draw(st.sampled_from(cards)) | {column: draw(st.sampled_from(PARTS[column]))})
    return pl.DataFrame(cards).unique(maintain_order=True)


def printing_ids(cards):
    sales = cards.with_columns(Date=date(2025, 3, 3), Grade=pl.lit("PSA 9"))
    source = read_frames({"sales": sales}, SourceOptions())
    return pl.concat(piece for _, piece in source.tables["sales"].pieces()).sort("price")[
        "printing_id"
    ]


@settings(max_examples=10)
@given(neighbours())
def test_each_name_has_a_printing_of_its_own_in_any_order(cards):
    cards = cards.with_row_index("Price", 1)
    ids = printing_ids(pl.concat([cards, cards]))
    assert len(ids) == 2 * cards.height
    assert ids.n_unique() == cards.height
    assert printing_ids(cards.reverse()).equals(ids.gather_every(2))


def test_no_two_of_psas_names_share_a_printing(bench, shared):
    source = bench.read(shared / "data/market")
    assert source.names["printing_id"].is_unique().all()
    left_out = [int(note.rpartition(" ")[2]) for note in source.notes if "left out" in note]
    assert source.tables["sales"].rows + sum(left_out) == 516_099
