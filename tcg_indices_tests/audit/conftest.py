import pytest

from tcg_indices_tests.audit import samples


@pytest.fixture(scope="session")
def steady_home(tmp_path_factory):
    return samples.filled(tmp_path_factory.mktemp("steady"), samples.steady(), samples.STEADY)


@pytest.fixture(scope="session")
def rough_home(tmp_path_factory):
    return samples.filled(tmp_path_factory.mktemp("rough"), samples.rough(3), samples.SETTINGS)
