"""Layouts that no declaration covers. All rows are invented."""

import tomllib
from datetime import date
from itertools import takewhile

import pytest

SALE = "Date,Set,Number,Card"
#: A file's name and lines, and the figures that it gives.
LAYOUTS = {
    "a set called an edition": (
        "deckbox.csv",
        """Count,Name,Edition,Card Number,Condition,Language,Foil,My Price,Price
        1,Bolt,Magic 2010,146,Near Mint,English,,$0.00,$2
        1,Bolt,Magic 2010,146,Good (Lightly Played),English,foil,$0.00,$20
        1,Bolt,Magic 2010,146,Played,English,foil,$0.00,$9""",
        {"Magic 2010 #146 Bolt, RAW 5": [2], "Magic 2010 #146 Bolt (foil), RAW 4": [20]},
    ),
    "a printing that is no id": (
        "folder.csv",
        """Quantity,Card Name,Set Code,Set Name,Card Number,Condition,Printing,LOW,MID,MARKET
        1,Mage,LOB,Legend,LOB-005,NearMint,1st Edition,100,200,150
        1,Mage,LOB,Legend,LOB-005,LightPlayed,Unlimited,10,20,15""",
        {
            "Legend #LOB-005 Mage (1st Edition), RAW 5": [150],
            "Legend #LOB-005 Mage (Unlimited), RAW 4": [15],
        },
    ),
    "rarities of one number, and finishes in the condition": (
        "TCGplayer__Pricing_20250330_101500.csv",
        """Product Line,Set Name,Product Name,Title,Number,Rarity,Condition,TCG Market Price
        YuGiOh,Rarities,Ash,,RA01-EN008,Super Rare,Near Mint 1st Edition,3
        YuGiOh,Rarities,Ash,,RA01-EN008,Ultra Rare,Near Mint 1st Edition,5
        YuGiOh,Rarities,Booster Box,,,,Near Mint,150""",
        {
            "Rarities #RA01-EN008 Ash (1st Edition Super Rare), RAW 5": [3],
            "Rarities #RA01-EN008 Ash (1st Edition Ultra Rare), RAW 5": [5],
        },
    ),
    "a rarity that is not always filled in": (
        "sales.csv",
        f"""{SALE},Rarity,Grade,Price
        2025-03-01,J,1,A,Rare,PSA 9,1
        2025-03-02,J,1,A,,PSA 9,2""",
        {"J #1 A, PSA 9": [1, 2]},
    ),
    "a code for a number": (
        "one piece.csv",
        """Date,Set,Card ID,Name,Alt Art,Grade,Sold Price
        2025-03-01,Dawn,OP01-120,Red,No,PSA 10,60
        2025-03-02,Dawn,OP01-120,Red,Yes,PSA 10,300
        2025-03-02,Dawn,OP01-024,Red,No,PSA 10,30""",
        {
            "Dawn #OP01-120 Red, PSA 10": [60],
            "Dawn #OP01-120 Red (Alt Art), PSA 10": [300],
            "Dawn #OP01-024 Red, PSA 10": [30],
        },
    ),
    "an owner's own ids": (
        "sales.csv",
        """Date,Set,Card ID,Name,Grade,Price
        2025-03-01,Dawn,INV-001,Red,PSA 10,60
        2025-03-02,Dawn,INV-002,Red,PSA 10,61""",
        {"Dawn Red, PSA 10": [60, 61]},
    ),
    "eBay's item specifics": (
        "ebay.csv",
        """Item Title,Set,Card Number,Card Name,Professional Grader,Grade,Date Sold,Sold For
        WOW,Base,4/102,Zard,Professional Sports Authenticator (PSA),9,"Sold Mar 3, 2025",US $15
        nice,Base,4/102,Zard,Beckett Grading Services (BGS),9.5,"Sold Mar 4, 2025",US $25
        Lot of 3,Base,4/102,Zard,Certified Guaranty Company (CGC),9,"Sold Mar 4, 2025",US $45
        x,Base,4/102,Zard,Arena Club,9,"Sold Mar 4, 2025",US $5""",
        {"Base #4/102 Zard, PSA 9": [15], "Base #4/102 Zard, BGS 9.5": [25]},
    ),
    "grades and print runs in sellers' titles": (
        "sales.csv",
        """Date,Set,Number,Item Title,Condition,Price
        2025-03-01,Base,4,Zard PSA 9 wow,Used,500
        2025-03-01,Base,4,Zard 1st Ed PSA NM-MT 8,Used,5000
        2025-03-01,Base,4,Zard not 1st edition BGS 9.5 gem,Graded,700
        2025-03-01,Base,4,Zard PSA Authentic,Near Mint,300
        2025-03-01,Base,4,Zard x3,Near Mint,300
        2025-03-01,Base,4,Zard,Ungraded - Near mint or better,100""",
        {
            "Base #4, PSA 9": [500],
            "Base #4 (1st Edition), PSA 8": [5000],
            "Base #4, BGS 9.5": [700],
            "Base #4, RAW 5": [100],
        },
    ),
    "names that only look like grades, and a number said twice": (
        "prices.csv",
        """Set,Number,Card,Price
        Dawn,2,Captain Ace 10,1
        Dawn,025/165,Pika - 025/165 (Staff),2""",
        {"Dawn #2 Captain Ace 10, RAW 5": [1], "Dawn #025/165 Pika (Staff), RAW 5": [2]},
    ),
    "Japanese headings": (
        "sales.csv",
        """日付,セット,カード番号,カード名,グレード,価格
        2025/03/01,151,025/165,ピカチュウ,PSA10,"5,000円"
        2025/03/01,151,025/165,ピカチュウ,未鑑定,300円""",
        {"151 #025/165 ピカチュウ, PSA 10": [5000], "151 #025/165 ピカチュウ, RAW 5": [300]},
    ),
    "flags in camel case, and languages": (
        "stock.csv",
        """Name;Expansion;Number;Language;Condition;isFirstEd;Price
        Glurak;Base;4;German;NM;X;1.200,50
        Glurak;Base;4;DE;LP;X;900
        Glurak;Base;4;French;NM;;250,50""",
        {
            "Base #4 Glurak (First Ed German), RAW 5": [1200.5],
            "Base #4 Glurak (First Ed German), RAW 4": [900],
            "Base #4 Glurak (French), RAW 5": [250.5],
        },
    ),
    "a title that repeats the other columns": (
        "collection.csv",
        """Card,Player,Year,Set,Variation,Number,Condition,Investment,Current Value
        2018 Prizm Abel Quist #2 PSA 10,Abel Quist,2018,Prizm,Base,2,PSA 10,200,250
        2018 Prizm Abel Quist #2 Raw,Abel Quist,2018,Prizm,Base,2,Raw,20,50""",
        {"Prizm #2 Abel Quist (Base), PSA 10": [250], "Prizm #2 Abel Quist (Base), RAW 5": [50]},
    ),
    "serial numbers": (
        "comps.csv",
        """Sale Date,Set,Player Name,Card No.,Parallel,Serial #,Auto,PSA Grade,Sale Price
        2025-03-01,Prizm,Quist,1,Gold,3/10,N,10,90
        2025-03-02,Prizm,Quist,1,Gold,7/10,N,10,91
        2025-03-02,Prizm,Quist,1,Gold,1/5,N,10,190
        2025-03-02,Prizm,Quist,1,,5550001,Y,10,19
        2025-03-03,Prizm,Quist,1,,5550002,Y,10,20""",
        {
            "Prizm #1 Quist (Gold /10), PSA 10": [90, 91],
            "Prizm #1 Quist (Gold /5), PSA 10": [190],
            "Prizm #1 Quist (Auto), PSA 10": [19, 20],
        },
    ),
    "titles with and without numbers": (
        "sales.csv",
        """Date,Set,Card,Grade,Price
        2025-03-01,Topsun,Pika,PSA 9,1
        2025-03-01,Topsun,Pika [Blue Back] #25,PSA 9,2
        2025-03-01,Topsun,Pika - 25/102,PSA 9,3
        2025-03-01,Topsun,Pika #26 Gold 12/50,PSA 9,4
        2025-03-02,Topsun,Pika #26 Gold 13/50,PSA 9,5""",
        {
            "Topsun Pika, PSA 9": [1],
            "Topsun #25 Pika (Blue Back), PSA 9": [2],
            "Topsun #25/102 Pika, PSA 9": [3],
            "Topsun #26 Pika Gold /50, PSA 9": [4, 5],
        },
    ),
    "names in two columns, and backs": (
        "sales.csv",
        """Date,Set,Sport,First Name,Last Name,Back,Grade,Price
        2025-03-01,T206,Baseball,Abel,Quist,Red,PSA 3,50
        2025-03-01,T206,Baseball,Abel,Quist,Blue,PSA 3,70
        2025-03-01,T206,Baseball,Cole,Quist,Red,PSA 3,5""",
        {
            "T206 Abel Quist (Red), PSA 3": [50],
            "T206 Abel Quist (Blue), PSA 3": [70],
            "T206 Cole Quist, PSA 3": [5],
        },
    ),
    "a column of labels": (
        "sales.csv",
        f"""{SALE},Grader,Grade,Label,Price
        2025-03-01,J,1,A,BGS,10,Black,50
        2025-03-01,J,1,A,BGS,10,Gold,10
        2025-03-01,J,1,A,SGC,10,Black,3
        2025-03-01,J,1,A,CGC Pristine,10,,5
        2025-03-01,J,1,A,CGC,10,Gem Mint,2""",
        {
            "J #1 A, BGS-BLACK 10": [50],
            "J #1 A, BGS 10": [10],
            "J #1 A, SGC 10": [3],
            "J #1 A, CGC-PRISTINE 10": [5],
            "J #1 A, CGC 10": [2],
        },
    ),
    "a flag for a label, and more spellings of grades": (
        "sales.csv",
        f"""{SALE},Grade,Black Label,Price
        2025-03-01,J,1,A,BGS 10,yes,50
        2025-03-01,J,1,A,BGS 9.5 (10/9.5/9.5/9),no,9
        2025-03-01,J,1,A,Gem Mint 10 (PSA),no,10
        2025-03-01,J,1,A,ARS10+,no,11""",
        {"J #1 A, BGS-BLACK 10": [50], "J #1 A, BGS 9.5": [9], "J #1 A, PSA 10": [10]},
    ),
    "results of auctions, and one listing at two addresses": (
        "sales.csv",
        f"""{SALE},Grade,Price,Result,URL
        2025-03-01,J,1,A,PSA 9,100,Sold,https://example.com/itm/1
        2025-03-02,J,1,A,PSA 9,900,Reserve not met,https://example.com/itm/2
        2025-03-03,J,1,A,PSA 9,15,Sold,https://example.com/itm/3?hash=1
        2025-03-04,J,1,A,PSA 9,15,Sold,https://example.com/itm/3?hash=2""",
        {"J #1 A, PSA 9": [100, 15]},
    ),
    "a column for each grade": (
        "guide.csv",
        """Set,#,Card,Raw,PSA9,psa_10,BGS 9.5,BGS 10 Black,Gem Rate
        J,1,A,$4,$9,"$1,200",-,5000,3%""",
        {
            "J #1 A, RAW 5": [4],
            "J #1 A, PSA 9": [9],
            "J #1 A, PSA 10": [1200],
            "J #1 A, BGS-BLACK 10": [5000],
        },
    ),
    "a column for each condition, beside hit points": (
        "cards.csv",
        """set,number,name,nm_price,lp_price,hp_price,hp,updated_at
        J,1,A,40,30,10,90,2025-03-30""",
        {"J #1 A, RAW 5": [40], "J #1 A, RAW 4": [30], "J #1 A, RAW 2": [10]},
    ),
    "a column for each finish": (
        "magic.csv",
        """Name,Set,Number,Price,Foil Price
        Ring,C21,263,1.5,5
        Bolt,C21,1,2,""",
        {
            "C21 #263 Ring, RAW 5": [1.5],
            "C21 #263 Ring (Foil), RAW 5": [5],
            "C21 #1 Bolt, RAW 5": [2],
        },
    ),
    "a census whose grader is in its name": (
        "cgc census.csv",
        """Set,Card #,Card Name,Total Graded,Pristine 10,Gem Mint 10,Mint+ 9.5
        J,,TOTAL POPULATION,29,2,7,20
        J,1,A,29,2,7,20""",
        {"J #1 A, CGC-PRISTINE 10": [2], "J #1 A, CGC 10": [7], "J #1 A, CGC 9.5": [20]},
    ),
}


def read(bench, files, **options):
    text = {name: "".join(f"{x.strip()}\n" for x in t.splitlines()) for name, t in files.items()}
    return bench.read({"printings.csv": None, **text}, **options)


def following_the_message(bench, files):
    """Reads with the first settings that the error shows."""
    shown = bench.error({"printings.csv": None, **files}).split("(--config):\n")[1].splitlines()
    settings = tomllib.loads("\n".join(takewhile(lambda line: line.startswith(" "), shown)))
    return read(bench, files, **settings["source"])


@pytest.mark.parametrize("kind", LAYOUTS)
def test_general_rules(bench, kind):
    name, text, figures = LAYOUTS[kind]
    source = read(bench, {name: text})
    (table,) = source.tables
    assert bench.named(source, table) == figures
    assert source.printings.height == len({atom.rpartition(",")[0] for atom in figures})


@pytest.mark.parametrize(
    "files",
    [
        {"history.csv": "Set,Card,Grade,Jan 2025,2025-02\nJ,A,PSA 9,1,2"},
        {"history.csv": "Set,Card,Grade,1/1/2025,2/1/2025,2/15/2025\nJ,A,PSA 9,1,2,"},
        {"a Jan 2025.csv": "Set,Card,Price\nJ,A,1", "a 2025-02.csv": "Set,Card,Price\nJ,A,2"},
        {
            "1-1-2025.csv": "Set,Card,Price\nJ,A,1",
            "2-1-2025.csv": "Set,Card,Price\nJ,A,2",
            "2-15-2025.csv": "Set,Card,Price",
        },
    ],
)
def test_days_in_headings_and_names(bench, files):
    values = bench.frame(read(bench, files), "fair_value")
    assert values["as_of_date", "fair_value"].rows() == [
        (date(2025, 1, 1), 1),
        (date(2025, 2, 1), 2),
    ]


@pytest.mark.parametrize(
    ("files", "figures"),
    [
        ({"guide 1-5-2025.csv": "Set,Card,Price\nJ,A,1\n"}, {"J A, RAW 5": [1]}),
        (
            {"Jungle.csv": "Card,Raw,PSA 9\nA,1,\n", "Fossil.csv": "Card,Raw,PSA 9\nA,,2\n"},
            {"Jungle A, RAW 5": [1], "Fossil A, PSA 9": [2]},
        ),
        (
            {
                "lots.csv": "Title,End Date,Final Price\n"
                "1986 Fleer #5 Quist - PSA EX-MT 6,2025-03-01,8\n"
            },
            {"1986 Fleer #5 Quist, PSA 6": [8]},
        ),
        (
            {"sales.csv": f"{SALE},Slab,Condition,Price\n2025-03-01,J,1,A,PSA 9,Near Mint,5\n"},
            {"J #1 A, PSA 9": [5]},
        ),
        (
            {"prices.csv": "Set,Card,Kind,Price\nJ,A,Matte,1\nJ,A,Glossy,4\n"},
            {"J A (Matte), RAW 5": [1], "J A (Glossy), RAW 5": [4]},
        ),
    ],
)
def test_an_open_reading_shows_the_settings_that_settle_it(bench, files, figures):
    source = following_the_message(bench, files)
    assert bench.named(source, *source.tables) == figures


def test_an_ignored_column_that_splits_prices_is_warned_of(bench):
    rows = [f"2025-03-0{d},J,1,A,PSA 9,{p},{kind}" for d in "12" for p, kind in ("1x", "4y")]
    source = read(bench, {"sales.csv": "\n".join([f"{SALE},Grade,Price,Kind", *rows])})
    assert source.ignored == {"sales.csv": ["Kind"]}
    assert "column Kind is ignored, but it splits the prices of J #1 A: 1.00" in "".join(
        source.notes
    )


def test_a_collection_with_no_values_is_sent_to_the_command_for_it(bench):
    text = "Name,Set name,Collector number,Quantity,Purchase price,Condition\nA,J,1,2,5,near_mint\n"
    assert "tcg-indices value FILE" in bench.error({"printings.csv": None, "box.csv": text})
