import pytest

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import read_settings
from tcg_indices.markets.tokens.token_indices import read_nemes_toml


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[cards]]\ncadance = 'weekly'", "cards #1 cadance: unknown key. Did you mean `cadence`?"),
        ("contribution_day = 3", "Did you mean `contribution_days`?"),
        ("[source]\ndateorder = 'dmy'", "Did you mean `date_order`?"),
        ("[[cards]]\ncap = 25", "cap = 25: a cap is a share of 1"),
        ("[[cards]]\ncap = '0.25'", "with no quotes"),
        ("[cards]\ncap = 0.25", "write [[cards]]"),
        ("[[cards]]\ncontribution_days = 3", "belongs at the top of the file"),
        ("[[cards]]\ncap = nan", "cap = nan"),
        ("[[cards]]\ncadence = 'daily'", "'monthly', 'weekly', 'quarterly' or 'never'"),
        ("[[cards]]\ngrades = [9.3]", "grades #1 = 9.3"),
        ("[[cards]]\n[[cards]]", "each needs its own"),
        ("[[tokens]]\nslug = 'x'", "give `members`, `top` or `tags`"),
        ("[[tokens]]\nslug = 'A b'\ntop = 9", "lower-case letters"),
        ("[[tokens]]\nslug = 'x'\ntop = 3", "could never publish"),
        ("[[tokens]]\nslug = 'x'\ntop = 9\nparent = 'y'", "is no other index"),
        (
            "[[tokens]]\nslug = 'x'\nmembers = ['A']\n"
            "changes = [{on = 2025-01-01, remove = ['B']}]",
            "B is removed on 2025-01-01, but is not listed then",
        ),
        ("[[cards]\n", "not valid TOML"),
        ("#" * 1_000_001, "at most 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_settings_name_the_file_and_the_cause(tmp_path, text, message):
    (file := tmp_path / "settings.toml").write_text(text)
    with pytest.raises(InputError) as error:
        read_settings(file)
    assert str(error.value).startswith(str(file))
    assert message in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_as_windows_saves_them(tmp_path, encoding):
    (file := tmp_path / "settings.toml").write_bytes(
        '[[cards]]\r\nsuffix = "é"\r\n'.encode(encoding)
    )
    assert read_settings(file).cards[0].suffix == "é"


def test_the_printed_nemes_settings_can_be_read_back(tmp_path):
    (file := tmp_path / "settings.toml").write_text(read_nemes_toml())
    sizes = {index.slug: len(index.members) for index in read_settings(file).tokens}
    assert (len(sizes), sizes["n100-mcw"], sizes["defi-mcw"], sizes["infra-mcw"]) == (
        10,
        100,
        25,
        25,
    )
