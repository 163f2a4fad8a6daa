"""What TCGCSV's groups, products and subtypes become."""

import json
import re
from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.fetching.followed_games import Game
from tcg_indices.ingest.fetching.tcgcsv import answers, products
from tcg_indices.queries.reader import open_reader
from tcg_indices.queries.search import search
from tcg_indices.storage.home import Home
from tcg_indices_tests.feed_server import STAMP, envelope
from tcg_indices_tests.fetching import DAYS, SETS, list_prices, simulate
from tcg_indices_tests.homes import compute, deliver, table, write_source
from tcg_indices_tests.simulated import flat_cards

PRODUCT = pl.col("productId")


def change(frame, product, **values):
    own = {c: pl.when(product == PRODUCT).then(pl.lit(v)).otherwise(c) for c, v in values.items()}
    return frame.with_columns(**own)


def test_the_recorded_answers_give_base_sets_three_print_runs(server, home, shared):
    root = shared / "data/recorded/tcgcsv"
    for file in (file for file in root.glob("tcgplayer/**/*") if file.is_file()):
        server.put(f"/{file.relative_to(root)}", file.read_bytes())
    server.put(STAMP, b"2025-10-26T20:06:22+0000")
    home.fetch("pokemon", sets=["base-set", "Jungle", "*black-bolt", "dp-training-kit-1-blue"])
    home.fetch("one-piece")
    runs = ["1st-edition-shadowless-", "", "shadowless-", "unlimited-"]
    assert [s for s in home.slugs if "base" in s] == [f"pokemon-base-set-{r}raw-nm" for r in runs]
    assert "one-piece-romance-dawn-raw-nm" in home.slugs
    charizards = home.inputs.printings.filter(card_name="Charizard")
    assert sorted(charizards.select("source_printing_id", "variant", "is_unlimited").rows()) == [
        ("tcgplayer-106999-unlimited-holofoil", "Shadowless Holofoil", False),
        ("tcgplayer-42382-holofoil", "Unlimited Holofoil", True),
    ]
    details = ["set_name", "set_code", "card_number", "rarity", "release_date", "game", "language"]
    assert charizards.select(details).unique().rows() == [
        ("Base Set", "BS", "004/102", "Holo Rare", date(1999, 1, 9), "pokemon", "English")
    ]
    assert (date(2025, 10, 26), "tcgplayer-42346-holofoil", 54.14) in home.prices
    assert not any("609/products" in path for path in server.requests)


def test_a_search_that_names_no_edition_finds_the_unlimited_card_first(server, home):
    market = simulate({604: "Base Set", 1663: "Base Set (Shadowless)"})
    products, prices = market.products, market.prices
    for product in 60404, 166304:
        products = change(products, product, name="Charizard", number="004/102")
    first = change(prices, 166304, subTypeName="1st Edition Holofoil", marketPrice=9000.0)
    prices = change(prices, 166304, subTypeName="Unlimited Holofoil", marketPrice=5000.0)
    prices = change(prices, 60404, subTypeName="Holofoil", marketPrice=400.0)
    prices = pl.concat([prices, first.filter(PRODUCT == 166304)])
    server.build(replace(market, products=products, prices=prices), DAYS[0])
    home.fetch("pokemon")
    compute(home.folder)
    expected = {
        "base set charizard": "Unlimited Holofoil",
        "charizard": "Unlimited Holofoil",
        "shadowless charizard": "Shadowless Holofoil",
        "charizard 1st edition": "1st Edition Shadowless Holofoil",
    }
    with open_reader(Home.at(home.folder)) as reader:
        assert {typed: search(reader, typed).cards["variant"][0] for typed in expected} == expected


def test_a_set_is_named_without_its_code_and_keeps_apart_from_its_namesakes(home):
    slugs = {
        "SV10: Destined Rivals": "destined-rivals",
        "SM - Team Up": "team-up",
        "SV2a: Card 151": "card-151",
        "ST-01: Starter Deck": "starter-deck",
        "SM-P: Promos": "promos",
        "S-P: Promos": "s-p-promos",
        "Promos": "promos-6",
        "Promos Foil": "promos-foil-7",
        "Generations: Radiant Collection": "generations-radiant-collection",
        "Mew: Lost": "mew-lost",
        "ポケモン": "10",
    }
    groups = simulate(dict(enumerate(slugs))).groups.to_dicts()
    groups[0]["publishedOn"] = "2026-11-20T20:00:06.0049543Z"
    sets = products.list_sets(Game("g", 3), answers.read_groups(envelope(groups), ""), home.inputs)
    assert sets["set_slug"].to_list() == [f"g-{slug}" for slug in slugs.values()]
    assert sets["release_date"].to_list()[:2] == [None, date(2020, 1, 2)]


def test_only_single_cards_are_kept_and_only_their_market_prices(server, home):
    market = simulate({11: "Ember", 12: "Tide"})
    products = change(market.products, 1101, number=None, rarity=None)
    products = change(products, 1102, number=None, rarity="Code Card")
    products = change(products, 1103, number=None, name="Energy <b>\x1b[31m\x00'; --")
    products = change(products, 1104, name="Mankey - 4/005 (Staff)").filter(PRODUCT != 1105)
    prices = market.prices.with_columns(pl.when(PRODUCT < 1104).then("marketPrice"))
    server.build(replace(market, products=products, prices=prices), DAYS[0])
    home.fetch("pokemon")
    assert home.prices == [(DAYS[0], "tcgplayer-1103-normal", 11.03)]
    assert sorted(home.inputs.printings["card_name"]) == ["Energy <b> [31m '; --", "Mankey (Staff)"]
    assert all(f"1 {kind}" in home.said for kind in ("sealed", "code cards", "not in the cat"))


def test_products_are_asked_for_again_only_when_they_may_have_changed(server, home):
    market = simulate()
    server.build(replace(market, products=market.products.filter(PRODUCT != 1101)), DAYS[0])
    home.fetch("pokemon")
    server.take_requests()
    modified = pl.when(groupId=12).then(pl.lit("2026")).otherwise("modifiedOn").alias("modifiedOn")
    server.build(replace(market, groups=market.groups.with_columns(modified)), DAYS[1])
    home.fetch()
    assert [path for path in server.requests if "products" in path] == [
        f"/tcgplayer/3/{group}/products" for group in (11, 12)
    ]
    assert home.prices == list_prices(market, *DAYS[:2])[1:]


def test_a_product_that_moves_takes_its_prices_along(server, home):
    server.build(market := simulate(), DAYS[0])
    home.fetch("pokemon")
    in_both = pl.concat([market.prices, change(market.prices, 1101, groupId=12)]).unique()
    server.build(replace(market, prices=in_both), DAYS[1])
    home.fetch()
    assert home.prices == list_prices(market, *DAYS[:2])
    moved = home.inputs.printings.filter(source_printing_id="tcgplayer-1101-normal")
    assert moved["set_slug"].item() == "pokemon-tide"
    assert home.inputs.rows("fair_value", moved["set_id"]).height == 12
    assert "Card 1 from Ember to Tide" in home.said


def test_other_games_are_found_by_name_or_number_and_get_baskets(server, home):
    categories = [(63, "Digimon Card Game"), (21, "My Little Pony"), (3, "Pokemon")]
    rows = [{"categoryId": number, "name": name} for number, name in categories]
    server.put("/tcgplayer/categories", envelope(rows))
    server.build(simulate({n: f"Set {n}" for n in range(21, 26)}, 63), DAYS[0])
    server.build(simulate(), DAYS[0])
    home.fetch("Digimon", "3")
    assert {"digimon-card-game-raw", "market-raw", "pokemon-ember-raw-nm"} < set(home.slugs)
    server.take_requests()
    home.fetch("63")
    assert server.take_requests() == [STAMP]
    for name, way_out in {"pokemn": "Did you mean pokemon?", "21": "Give one of", "": ""}.items():
        with pytest.raises(InputError, match=f"is no game. {way_out}"):
            home.fetch(name)
    assert server.requests == ["/tcgplayer/categories"]


def test_sets_are_chosen_by_pattern_and_remembered(server, home):
    server.build(market := simulate(), DAYS[0])
    with pytest.raises(InputError, match=r"fits 'embr'. The nearest: pokemon-ember"):
        home.fetch("pokemon", sets=["embr"])
    home.fetch("pokemon", sets=["pokemon-emb*"])
    home.fetch("pokemon", sets=["G12"])
    server.build(market, DAYS[1])
    home.fetch()
    assert home.prices == list_prices(market.only([11, 12]), *DAYS[:2])
    assert not any("/13/" in path for path in server.requests)


@pytest.mark.parametrize("raw_comes", ["never", "before", "after"])
def test_a_users_set_of_the_same_slug_keeps_its_rows_levels_and_settings(server, home, raw_comes):
    own = flat_cards({day: [10 + n, 20, 30, 40, 50] for n, day in enumerate(DAYS[:2])})
    own["printings"] = own["printings"].with_columns(set_name=pl.lit("Pokémon Ember"))
    raw = write_source(
        home.folder.with_name("raw"), fair_value=own["fair_value"].drop("grader", "grade")
    )
    deliver(home.folder, write_source(home.folder.with_name("own"), **own))
    if raw_comes == "before":
        deliver(home.folder, raw)
    if raw_comes == "never":
        compute(home.folder)
    rows = home.inputs.rows("fair_value")
    server.build(simulate({11: SETS[11]}), DAYS[2])
    home.fetch("pokemon")
    assert "keeps its settings" in home.said and not (home.folder / "settings.toml").exists()
    assert home.inputs.rows("fair_value", [1]).equals(rows)
    if raw_comes == "never":
        compute(home.folder)
        assert table(home.folder, "restatements").is_empty()
    if raw_comes == "after":
        deliver(home.folder, raw)
    raw_sets = home.inputs.table("indices").filter(scope_type="set", grade_filter="raw_nm")
    others = {"never": [], "before": ["pokemon-sv01-ember"], "after": ["pokemon-ember-own"]}
    assert set(raw_sets["slug"]) == {f"{s}-raw-nm" for s in ["pokemon-ember", *others[raw_comes]]}


@pytest.mark.parametrize("choice", ["your own", "the fetched"])
def test_remove_asks_which_of_two_sets_with_one_slug_is_meant(server, home, choice):
    own = flat_cards({day: [10, 20, 30, 40, 50] for day in DAYS[:2]})
    own["printings"] = own["printings"].with_columns(set_name=pl.lit("Pokémon Ember"))
    deliver(home.folder, write_source(home.folder.with_name("own"), **own))
    server.build(simulate({11: SETS[11]}), DAYS[2])
    home.fetch("pokemon")
    both = home.inputs.manifest
    for name in "pokemon-ember", "pokemon-ember:7":
        with pytest.raises(InputError, match=r'(?s)own set "Pokémon Ember".*fetched set') as error:
            deliver(home.folder, remove=name)
    assert home.inputs.manifest == both
    deliver(home.folder, remove=re.findall(rf"remove (\S+) +drops {choice}", str(error.value))[0])
    is_own_left = choice == "the fetched"
    assert (home.inputs.printings["set_id"] == 1).to_list() == [is_own_left] * 5
    assert home.inputs.rows("fair_value").height == (10 if is_own_left else 5)
    assert ("pokemon-ember-raw-nm" in home.slugs) != is_own_left


def test_a_new_home_is_given_settings_unless_it_names_its_own(server, home, tmp_path):
    server.build(simulate(), DAYS[0])
    home.fetch("pokemon")
    settings = home.inputs.manifest.settings
    assert (settings.seasoning_days, settings.max_price_jump) == (60, 10)
    assert [family.seasoning_days for family in settings.raw] == [0]
    assert f"Wrote {home.folder / 'settings.toml'}" in home.said and "no history" in home.said
    (config := tmp_path / "mine.toml").write_text("")
    server.build(simulate(), DAYS[1])
    (other := type(home)(tmp_path / "other")).fetch("pokemon", config=config)
    assert other.inputs.manifest.settings.seasoning_days is None
    assert json.loads((other.folder / "feeds/following.json").read_text())["format"] == 1
