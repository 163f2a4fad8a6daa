import polars as pl
import pytest

from tcg_indices.cli.commands.pricing_sales import write_fair_values
from tcg_indices.domain import schemas
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import Settings
from tcg_indices_tests.homes import cli
from tcg_indices_tests.sales import PRINTINGS, sold


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    folder.mkdir()
    PRINTINGS.with_columns(set_id=1 + pl.col("printing_id") // 10).with_columns(
        set_name=pl.format("Set {}", "set_id")
    ).write_csv(folder / "printings.csv")
    sales = pl.concat([sold([10, 10, 10], every=1), sold([30, 30, 30, 0], every=2, printing=11)])
    sales.write_csv(folder / "sales.csv")
    return folder


@pytest.mark.parametrize(("name", "read"), [("v.csv", pl.read_csv), ("v.PARQUET", pl.read_parquet)])
def test_the_command_writes_every_set_through_the_last_sale(source, tmp_path, capsys, name, read):
    write_fair_values(str(source), tmp_path / name, Settings())
    written = read(tmp_path / name).cast({"as_of_date": pl.String})
    assert written.select("as_of_date", "printing_id", "fair_value").rows() == [
        ("2020-01-03", 1, 10),
        ("2020-01-04", 1, 10),
        ("2020-01-05", 1, 10),
        ("2020-01-05", 11, 30),
    ]
    printed = capsys.readouterr()
    assert (printed.out, "Wrote 4 fair values" in printed.err) == ("", True)


@pytest.mark.parametrize(
    ("name", "message"),
    [("v.txt", "csv or .parquet"), ("absent/v.csv", "no folder"), ("dir.csv", "cannot be written")],
)
def test_the_command_refuses_an_impossible_output(source, tmp_path, name, message):
    (tmp_path / "dir.csv").mkdir()
    with pytest.raises(InputError, match=message):
        write_fair_values(str(source), tmp_path / name, Settings())


@pytest.mark.parametrize("table", ["sales", "printings"])
def test_the_command_names_a_missing_table(source, tmp_path, table):
    (source / f"{table}.csv").unlink()
    with pytest.raises(InputError, match=f"`?{table}`? table"):
        write_fair_values(str(source), tmp_path / "v.csv", Settings())
    assert not (tmp_path / "v.csv").exists()


@pytest.fixture
def named(tmp_path):
    prices = {"3,Flareon": [100, 100, 100, 9], "11,=Snorlax": [400] * 4}
    rows = [
        f"2025-03-0{n + 1},Jungle,{card},PSA 9,{price}"
        for card, paid in prices.items()
        for n, price in enumerate(paid)
    ]
    (tmp_path / "sales.csv").write_text("\n".join(["Date,Set,Card #,Card,Grade,Price", *rows]))
    return tmp_path / "sales.csv"


def test_the_files_name_their_cards_and_mark_estimates(named, tmp_path):
    output, odd = tmp_path / "values.csv", tmp_path / "odd.csv"
    cli("fair-value", named, "-o", output, "--estimates", "--set-aside", odd, "--method", 2)
    written = pl.read_csv(output)
    names = ["set_name", "card_number", "card_name", "variant"]
    assert written.columns == [*schemas.FAIR_VALUE, "low", "high", "basis", *names]
    last = written.filter(as_of_date="2025-03-04").sort("card_number", "grade")
    assert last["basis"].to_list() == ["estimate", "estimate", "sales", "estimate"] * 2
    assert last.filter(basis="sales").select(*names, "fair_value").rows() == [
        ("Jungle", 3, "Flareon", None, 100),
        ("Jungle", 11, "'=Snorlax", None, 400),
    ]
    assert pl.read_csv(odd).select("card_name", "price", "reason").rows() == [
        ("Flareon", 9, "far from the other sales in this grade")
    ]


def test_the_sales_set_aside_cannot_overwrite_the_values(source, tmp_path):
    with pytest.raises(InputError, match="a file of its own"):
        write_fair_values(str(source), tmp_path / "v.csv", Settings(), set_aside=tmp_path / "v.csv")
