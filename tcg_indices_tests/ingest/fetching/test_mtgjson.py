import json
import lzma
from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.domain.errors import UserError
from tcg_indices.domain.meters import no_meter
from tcg_indices.ingest.fetching.mtgjson import price_stream
from tcg_indices_tests.homes import deliver

DAYS = [date(2025, 6, 1) + timedelta(days) for days in range(100)]
HISTORY, TODAY = f"/api/v5/{price_stream.HISTORY}", f"/api/v5/{price_stream.TODAY}"
CATALOGUE = {
    "sets": pl.DataFrame(
        {"code": ["EMB", "TID"], "name": ["Ember", "Tide: Reprints"], "releaseDate": "2020-01-02"}
    ),
    "cards": pl.DataFrame(
        [
            ("a1", "Dawn // Dusk", "1", "EMB", "mythic", "a"),
            ("a2", "Dawn // Dusk", "1", "EMB", "mythic", "b"),
            ("b1", "Wave", "7★", "TID", "common", None),
        ],
        ["uuid", "name", "number", "setCode", "rarity", "side"],
        orient="row",
    ),
    "cardIdentifiers": pl.DataFrame({"uuid": ["a1"], "scryfallId": ["0f3c"]}),
}


def build(server, day, extra=0):
    """Every series costs the number of its day, from 1. The card f0 is in no catalogue."""
    series = {each: place + extra for place, each in enumerate(DAYS, 1)}
    both = {"normal": series, "foil": series}
    server.build_magic(
        day, {"a1": both, "a2": both, "b1": {"etched": series}, "f0": both}, **CATALOGUE
    )
    server.take_requests()


def list_waves(home):
    return [price for _, text_id, price in home.prices if text_id == "mtgjson-b1-etched"]


def test_the_first_fetch_brings_90_days_and_later_ones_only_what_is_missing(server, home):
    build(server, DAYS[91])
    home.fetch("MTG")
    assert list_waves(home) == list(range(3, 93))
    shown = ["source_printing_id", "set_slug", "variant", "rarity", "game", "image_url"]
    image = "https://cards.scryfall.io/normal/front/0/f/0f3c.jpg"
    assert sorted(home.inputs.printings.select(shown).rows()) == [
        ("mtgjson-a1-foil", "magic-ember", "Foil", "Mythic", "magic", image),
        ("mtgjson-a1-normal", "magic-ember", "Normal", "Mythic", "magic", image),
        ("mtgjson-b1-etched", "magic-tide-reprints", "Etched", "Common", "magic", None),
    ]
    server.take_requests()
    home.fetch()
    assert server.requests == ["/api/v5/Meta.json"]

    build(server, DAYS[92])
    home.fetch()
    assert [path for path in server.requests if not path.endswith((".sha256", ".json"))] == [TODAY]
    deliver(home.folder, undo=True)
    home.fetch(unattended=True)
    assert list_waves(home) == list(range(3, 93))

    # The history disagrees about the days that are stored, and restates none of them.
    build(server, DAYS[95], extra=0.5)
    home.fetch()
    assert list_waves(home) == [*range(3, 93), 93.5, 94.5, 95.5, 96.5]


def test_a_set_that_is_added_later_gets_its_history(server, home):
    build(server, DAYS[3])
    home.fetch("magic", sets=["emb"])
    assert list_waves(home) == []
    home.fetch("magic", sets=["tide*"])
    assert list_waves(home) == [1, 2, 3, 4]
    assert server.requests.count(HISTORY) == 1


def test_a_file_must_match_its_checksum(server, home):
    build(server, DAYS[3])
    stale = (200, server.files[TODAY][0])
    server.faults[HISTORY] = [stale] * 4
    with pytest.raises(UserError, match=r"AllPrices\.json\.xz does not match its checksum"):
        home.fetch("magic")
    assert home.prices == []
    home.fetch("magic")
    assert list_waves(home) == [1, 2, 3, 4]


def test_a_catalogue_that_lacks_a_column_stores_nothing(server, home):
    build(server, DAYS[3])
    server.build_magic(DAYS[3], {}, cards=CATALOGUE["cards"].drop("side"))
    with pytest.raises(UserError, match="it has no column side"):
        home.fetch("magic")
    assert home.prices == []


def offering(by_day, currency="USD"):
    offers = {"retail": {"normal": by_day}, "currency": currency}
    return {"meta": {"date": "2025-06-01"}, "data": {"a1": {"paper": {"tcgplayer": offers}}}}


@pytest.mark.parametrize(
    "content",
    [
        offering({"2025-06-01": "1.5"}),
        offering({"2025-06-01": -1}),
        offering({"2025-06-01": {"price": 1}}),
        offering({"June": 1}),
        offering([1.5]),
        offering({"2025-06-01": 1}, "EUR"),
        offering({}),
        {"data": offering({"2025-06-01": 1})["data"]},
        {**offering({"2025-06-01": 1}), "padding": " " * 9_000_000},
        json.dumps(offering({"2025-06-01": 1}))[:-1],
    ],
    ids=lambda content: str(content)[-40:],
)
def test_prices_in_another_shape_are_refused(tmp_path, content):
    text = content if isinstance(content, str) else json.dumps(content)
    (file := tmp_path / price_stream.TODAY).write_bytes(lzma.compress(text.encode(), preset=0))
    with pytest.raises(UserError, match="is not in the form that this release reads"):
        price_stream.read_prices(file, tmp_path, no_meter)
