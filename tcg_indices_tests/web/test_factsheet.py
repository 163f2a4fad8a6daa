import re
from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.cli.commands.show import print_levels
from tcg_indices.queries.indices import factsheet_figures
from tcg_indices.queries.indices.turnover import measure_turnover
from tcg_indices.queries.reader import open_reader
from tcg_indices.storage.home import Home
from tcg_indices.web.pages.printed_chart import draw_chart
from tcg_indices_tests.desk import Desk
from tcg_indices_tests.homes import table, update
from tcg_indices_tests.simulated import flat_cards
from tcg_indices_tests.web.reading import text


def turnover(home, slug):
    with open_reader(Home.at(home)) as reader:
        return measure_turnover(reader, reader.index(slug))


def daily(*values):
    days = [date(2024, 1, 1) + timedelta(n) for n in range(len(values))]
    return pl.DataFrame({"as_of_date": days, "value": map(float, values)})


def test_returns_and_risk_are_those_of_the_levels(client_of, tmp_path):
    levels = {
        date(2021, 6, 30): 100,
        date(2021, 12, 31): 200,
        date(2022, 6, 30): 80,
        date(2022, 12, 31): 150,
        date(2023, 3, 31): 210,
        date(2023, 6, 30): 144,
    }
    desk = Desk(tmp_path)
    desk.update(
        '[[cards]]\ngrades = [9]\ncadence = "never"',
        **flat_cards({day: [level * n for n in (1, 2, 3, 4, 10)] for day, level in levels.items()}),
    )
    page = text(client_of(desk.home).get("/indices/plain-psa-9/factsheet"))
    assert "2023 to 30 Jun −4.0% 2022 −25.0% 2021 from 30 Jun +100.0%" in page
    # 144 is 100 grown by a fifth twice.
    assert "Annualised Return 1 year +80.0% Since inception +20.0%" in page
    assert "−60.0% 31 Dec 2021 to 30 Jun 2022. Recovered on 31 Mar 2023" in page
    assert "$1,440 50.00%" in page
    assert "Weight by grade Weight PSA 9 100.0%" in page
    assert "It has no scheduled rebalance." in page


def test_a_drawdown_starts_at_the_last_day_of_its_peak():
    fall = factsheet_figures.find_largest_drawdown(daily(100, 90, 120, 120, 60, 119))
    assert fall == factsheet_figures.Drawdown(-0.5, date(2024, 1, 4), date(2024, 1, 5), None)
    assert factsheet_figures.find_largest_drawdown(daily(100, 100, 101)) is None


def test_weights_past_the_largest_are_one_row():
    members = pl.DataFrame({"set": list("abcdd"), "weight": [0.1, 0.2, 0.3, 0.2, 0.2]})
    rows = factsheet_figures.sum_weights(members, "set", 2)
    assert [(row["name"], round(row["weight"], 9)) for row in rows] == [
        *[("d", 0.4), ("c", 0.3), ("2 others", 0.3)]
    ]


def test_turnover_is_the_weight_that_rebalances_bought(client, published):
    # On 29 February the Latecomer joins at 85.90, beside six cards that cost 245.40 together.
    measured = turnover(published, "ember-unlimited-psa-9")
    assert (measured.share, measured.rebalances) == (pytest.approx(85.9 / 331.3), 3)
    assert "Turnover 25.9%" in text(client.get("/indices/ember-psa-9/factsheet"))


def test_a_token_indexs_turnover_agrees_with_its_published_weights(published):
    rows = table(published, "contributions", "wide")
    before = rows.filter(as_of_date=date(2024, 2, 10)).select("symbol", "weight", "fair_value")
    shares = rows.filter(as_of_date=date(2024, 2, 11))
    # Every price rises by 1 a day.
    size = pl.col("shares") * (pl.col("fair_value") - 1)
    after = shares.select("symbol", after=size / size.sum())
    both = after.join(before, "symbol", "left").fill_null(0)
    bought = (both["after"] - both["weight"]).clip(0).sum()
    assert turnover(published, "wide").share == pytest.approx(bought, rel=1e-6) and bought > 0.2


def test_who_would_join_and_leave_is_who_does_at_the_next_close(client_of, source, tmp_path):
    settings = tmp_path / "settings.toml"
    top = 'slug = "top"\ntop = 5\nbuffer = 0\ngrades = [9]\ncarry_days = 0'
    settings.write_text(f"[[cards]]\ngrades = [9]\n[[baskets]]\n{top}")
    update(home := tmp_path / "home", source, config=settings, through=date(2024, 2, 28))
    page = text(client_of(home).get("/indices/ember-psa-9/factsheet"))
    assert "1 would join Latecomer PSA 9 #8 1 would leave Leaver PSA 9" in page
    foreseen = {slug: turnover(home, slug) for slug in ("ember-psa-9", "top")}
    update(home, source, through=date(2024, 2, 29))
    for slug, changes in foreseen.items():
        event = table(home, "rebalances", slug).row(-1, named=True)
        for rows, side in (changes.joining, "added"), (changes.leaving, "removed"):
            assert [f"{n}:PSA:9" for n in rows["printing_id"]] == [event[f"constituents_{side}"]]
    assert foreseen["top"].leaving["printing_id"].to_list() == [2]
    assert "It was: see who joined" in text(client_of(home).get("/indices/top/factsheet"))


def test_every_kind_of_index_has_a_factsheet(client_of, demo_home):
    demo = client_of(demo_home)
    kinds = table(demo_home, "indices").unique(["scope_type", "weighting"], keep="first")
    for slug in kinds["slug"]:
        assert "Factsheet as of" in text(demo.get(f"/indices/{slug}/factsheet")), slug
    by_set = demo.get("/indices/market/factsheet").text.partition("weights-by-set")[2]
    weights = re.findall(r"<td>([\d.]+)%</td>", by_set.partition("</table>")[0])
    assert sum(map(float, weights)) == pytest.approx(100, abs=0.4)


@pytest.mark.parametrize("values", [(100, 100), (100, 0, 5), (100, 2000, 150), (1e-5, 2e-5)])
def test_the_printed_line_stays_in_its_box(values):
    chart = draw_chart(daily(*values), [])
    heights = [float(y) for y in re.findall(r" (-?[\d.]+)", chart.path)]
    assert len(heights) == len(values) and all(0 < y < 300 for y in heights)
    assert chart.levels and all(0 < top < 100 for top, _ in chart.levels)


def test_the_terminals_chart_reaches_a_peak_of_one_day(capsys):
    print_levels(daily(*[100] * 300, 900, *[110] * 150, 20, *[120] * 150))
    chart = [line for line in capsys.readouterr().out.splitlines() if "│" in line]
    assert (chart[0].split()[0], chart[0].count("█"), chart[-1].split()[0]) == (
        "900.00",
        1,
        "20.00",
    )
