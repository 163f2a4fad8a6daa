import pytest

from tcg_indices_tests.desk import STEADY, Desk
from tcg_indices_tests.homes import update, write_source


@pytest.fixture
def desk(tmp_path):
    """A current home whose source is the folder `source`."""
    desk = Desk(tmp_path)
    (config := tmp_path / "settings.toml").write_text("[[cards]]\ngrades = [9]")
    update(desk.home, write_source(tmp_path / "source", **STEADY), config=config)
    return desk
