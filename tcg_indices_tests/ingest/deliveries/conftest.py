import pytest

from tcg_indices_tests.desk import Desk


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
