import shutil

import pytest

from tcg_indices_tests.audit import samples


@pytest.fixture(scope="session")
def steady_home(tmp_path_factory):
    return samples.filled(tmp_path_factory.mktemp("steady"), samples.steady(), samples.STEADY)


@pytest.fixture(scope="session")
def rough_home(tmp_path_factory):
    return samples.filled(tmp_path_factory.mktemp("rough"), samples.rough(3), samples.SETTINGS)


@pytest.fixture(scope="session")
def market_home(tmp_path_factory):
    return samples.filled(tmp_path_factory.mktemp("market"), samples.market(7), samples.MARKET)


@pytest.fixture(scope="session")
def bare_home(steady_home, tmp_path_factory):
    """The steady home's database, without its inputs."""
    folder = tmp_path_factory.mktemp("bare") / "home"
    return shutil.copytree(steady_home, folder, ignore=shutil.ignore_patterns("files"))
