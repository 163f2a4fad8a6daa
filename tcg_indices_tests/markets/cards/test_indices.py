import polars as pl
import pytest

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.group_rules import CardFamily
from tcg_indices.domain.schemas import PRINTINGS
from tcg_indices.domain.settings import Settings
from tcg_indices.markets import index_list
from tcg_indices.markets.cards.card_indices import list_family_indices
from tcg_indices.markets.cards.print_runs import find_print_runs
from tcg_indices.storage.files.inputs import TABLES


def catalogue(*groups, name="Pokémon Base Set", set_id=1, slug=None):
    """Each group: a variant, its flags as letters (1, s, u), and its card numbers."""
    rows = [
        (str(n), "Card", variant, *(f in flags for f in "1su"))
        for variant, flags, numbers in groups
        for n in numbers
    ]
    rows = [(set_id * 100 + n, set_id, name, *row, slug, *[None] * 7) for n, row in enumerate(rows)]
    return pl.DataFrame(rows, PRINTINGS, orient="row")


ALL, HALF = range(4), range(2)


@pytest.mark.parametrize(
    ("groups", "sizes"),
    [
        ([("", "", ALL)], {"Standard": 4}),
        ([("Holo", "", ALL), ("Error", "", [0])], {"Holo": 5}),
        ([("Holo", "1s", ALL), ("Promo", "", [0])], {"1st Edition Shadowless": 4}),
        ([("A", "u", ALL), ("B", "u", HALF), ("Error", "u", [0])], {"A": 4, "B": 2}),
        ([("", "u", ALL), ("B", "u", ALL)], {"Unlimited": 4, "B": 4}),
        ([("", "", ALL), ("Reverse", "", ALL)], {"Standard": 4, "Reverse": 4}),
        ([("A", "", [0]), ("B", "", [1]), ("", "1", ALL)], {"Standard": 2, "1st Edition": 4}),
        (
            [(variant, flags, ALL) for variant in ("", "Holo") for flags in "1u"],
            {"1st Edition": 4, "Unlimited": 4, "1st Edition Holo": 4, "Unlimited Holo": 4},
        ),
        (
            [("Shadowless", "1", ALL), ("B", "1", ALL), ("", "s", ALL)],
            {"1st Edition Shadowless": 4, "B": 4, "Shadowless": 4},
        ),
    ],
)
def test_print_runs(groups, sizes):
    runs = find_print_runs(catalogue(*groups))
    assert dict(runs.select("run_name", pl.col("printings").list.len()).rows()) == sizes


def test_slugs_and_names():
    family = CardFamily(suffix="X", graders=["bgs"], grades=[9.5])
    found = list_family_indices(catalogue(("", "1s", ALL)), family)
    assert found.select("slug", "name", "grade_filter", "scope_id").row(0) == (
        "pokemon-base-set-1st-edition-shadowless-bgs-9-5-x",
        "Pokémon Base Set · 1st Edition Shadowless · BGS 9.5 · X",
        "bgs_9_5",
        100,
    )


@pytest.mark.parametrize(
    ("named", "slug"), [({"name": "ポケモン"}, "set-1"), ({"slug": "Base 1"}, "base-1")]
)
def test_the_start_of_a_slug(named, slug):
    found = list_family_indices(catalogue(("", "", ALL), **named), CardFamily())
    assert f"{slug}-composite" in found["slug"]


def test_two_indices_that_would_share_a_slug_are_both_named():
    both = pl.concat(
        [catalogue(("", "", ALL), name=name, set_id=n) for n, name in [(1, "Neo"), (2, "Néo")]]
    )
    with pytest.raises(
        InputError, match=r'"Neo · Composite" \(set 1\) and "Néo · Composite" \(set 2\)'
    ):
        index_list.find_indices(
            both, TABLES["tokens"].to_frame(), TABLES["census"].to_frame(), Settings()
        )
