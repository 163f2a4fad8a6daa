from importlib.metadata import version

import pytest

from tcg_indices_tests.homes import cli, contents

PROGRAM_LINE = f"tcg-indices, version {version('tcg-indices')}"


def test_with_no_home_it_gives_the_programs_version_and_makes_none(tmp_path):
    assert cli("--version", cwd=tmp_path).stdout.splitlines() == [PROGRAM_LINE]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("home_format", "said"), [(1, "of version 0.1.0 (format 1)"), (99, "by a newer tcg-indices")]
)
def test_it_gives_the_homes_version_and_leaves_it_as_it_is(tmp_path, home_format, said):
    (tmp_path / "home.json").write_text(f'{{"format": {home_format}, "simulated": false}}')
    before = contents(tmp_path)
    first, second = cli("--version", "--home", tmp_path).stdout.splitlines()
    assert first == PROGRAM_LINE and said in second
    assert contents(tmp_path) == before
