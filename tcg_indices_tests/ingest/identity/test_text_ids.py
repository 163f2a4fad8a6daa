"""Ids such as base1-4."""

from datetime import date

from tcg_indices.domain.schemas import DETAILS

HEADER = "printing_id,set_id,set_name,card_number,card_name,release_date\n"
PRINTINGS = HEADER + "base1-4,base1,Base,4,Cinder,1999/01/09\n7,base1,Base,7,Rime,1952\n"
CINDER = 7_222_223_962_027


def sales(*ids):
    return "sold_on,printing_id,condition,price\n" + "".join(f"2024-01-01,{i},NM,5\n" for i in ids)


def test_a_text_id_has_a_number_that_never_changes(bench):
    printings = bench.read({"printings.csv": PRINTINGS}).printings
    assert printings["printing_id", "source_printing_id", "release_date"].rows() == [
        (7, None, date(1952, 1, 1)),
        (CINDER, "base1-4", date(1999, 1, 9)),
    ]
    assert printings["set_id"].n_unique() == 1


def test_every_table_takes_either_id(bench):
    known = bench.read({"printings.csv": PRINTINGS}).printings
    renamed = HEADER + f"{CINDER},base1,Base,4,Ash,\n"
    source = bench.read(
        {"printings.csv": renamed, "sales.csv": sales("base1-4", CINDER, 7)}, known=known
    )
    assert bench.frame(source, "sales")["printing_id"].to_list() == [7, CINDER, CINDER]
    assert source.printings["card_name", "source_printing_id"].rows() == [("Ash", "base1-4")]


def test_a_printing_may_bring_both_ids(bench):
    printings = HEADER.replace("release_date", "source_printing_id") + "1,1,Base,4,Cinder,b-4\n"
    found = bench.table({"printings.csv": printings, "sales.csv": sales("b-4", 1)}, "sales")
    assert found["printing_id"].to_list() == [1, 1]


def test_an_unknown_text_id_is_named_as_written(bench):
    message = bench.error({"printings.csv": PRINTINGS, "sales.csv": sales(7, "base1-5")})
    assert "row 3, column printing_id: 'base1-5' is in no printings table" in message


def test_a_source_knows_its_currency_and_the_columns_that_it_lacks(bench):
    source = bench.read(
        {
            "sales.csv": "date,printing_id,grade,price,venue\n2024-01-01,1,PSA 9,€5,A\n",
            "quotes.csv": "date,symbol,Price (USD),market_cap,volume\n2024-01-01,SOL,1,2,3\n",
        }
    )
    assert (source.currency, source.quote_currency) == ("EUR", "USD")
    assert source.absent == {
        "printings": {"set_slug", "release_date", *DETAILS},
        "sales": {"sale_id", "sale_type"},
        "quotes": {"float_factor"},
    }
