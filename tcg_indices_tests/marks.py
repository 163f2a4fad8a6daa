"""Marks the tests that `make test` leaves to `make test-all`.

Most do again what another test does, with another seed, database or width. A few take long in real
processes or on large data, and have a smaller test beside them.
"""

import pytest

long = pytest.mark.long


def again(*values):
    """A further case of a parametrized test."""
    return pytest.param(*values, marks=long)


#: For rules that are the same on both databases. Most other tests run on SQLite alone.
postgres_first = pytest.mark.parametrize(
    "each_database", ["postgres", again("sqlite")], indirect=True
)
sqlite_first = pytest.mark.parametrize(
    "each_database", ["sqlite", again("postgres")], indirect=True
)
