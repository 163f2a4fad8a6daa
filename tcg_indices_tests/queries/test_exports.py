from tcg_indices.queries.exports import Export
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database


def test_one_indexs_contributions_are_read_without_those_of_the_others(demo_home):
    instructions = []
    with database.reading(Home.at(demo_home)) as connection:
        sqlite = connection.connection.driver_connection
        sqlite.set_progress_handler(lambda: instructions.append(1000), 1000)
        rows = Export(connection, "frostspire-psa-9").whole("contributions")
    assert rows.height > 100
    assert sum(instructions) < 300 * rows.height
