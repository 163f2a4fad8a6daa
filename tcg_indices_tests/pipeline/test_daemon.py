"""`tcg-indices ui` with its real webserver and daemon."""

import os
import subprocess
import sys
from datetime import date

import httpx
import psutil

from tcg_indices.pipeline import ui
from tcg_indices_tests.homes import PROGRAM, cli, table, write_source
from tcg_indices_tests.servers import eventually, free_port, started
from tcg_indices_tests.simulated import days, flat_cards

#: As the UI asks for those that it plots.
LATEST_PARTITIONS = """{
  assetNodeOrError(assetKey: {path: ["index_values"]}) {
    ... on AssetNode { partitionKeyConnection(limit: 120, ascending: false) { results } }
  }
}"""


def test_the_daemon_publishes_a_new_day_and_restates_a_correction(tmp_path):
    prices = {day: [10] * 5 for day in days(4, date(2024, 1, 28))}
    home, source, port = tmp_path / "home", tmp_path / "source", free_port()
    cli("run", write_source(source, **flat_cards(prices)), "--home", home)

    def levels():
        return table(home, "values", "plain-composite")["value"].to_list()

    def ask(query):
        return httpx.post(
            f"http://127.0.0.1:{port}/graphql", json={"query": query}, timeout=120, trust_env=False
        ).json()["data"]

    command = [*PROGRAM, "ui", "--home", home, "--port", port]
    env = {**os.environ, "TCG_INDICES_POLL_SECONDS": "1"}
    with started(*command, log=tmp_path / "ui.log", port=port, env=env) as server:
        assert "Try another --port" in cli(*command[3:], code=2).stderr
        prices[date(2024, 2, 1)] = [20, 10, 10, 10, 10]
        write_source(source, **flat_cards(prices))
        eventually(lambda: levels() == [100, 100, 100, 100, 120])

        # An old price is corrected, and a day before the first partition arrives with it.
        prices |= {date(2024, 1, 29): [5, 10, 10, 10, 10], date(2024, 1, 27): [10] * 5}
        write_source(source, **flat_cards(prices))
        eventually(lambda: levels() == [100, 100, 90, 100, 100, 120])
        log = table(home, "restatements", "plain-composite")
        assert log.select("as_of_date", "value_before", "value_after").rows() == [
            (date(2024, 1, 27), None, 100),
            (date(2024, 1, 29), 100, 90),
        ]
        latest = {"results": [str(day) for day in sorted(prices, reverse=True)]}
        eventually(
            lambda: ask(LATEST_PARTITIONS)["assetNodeOrError"] == {"partitionKeyConnection": latest}
        )
        server.terminate()
        assert server.wait(120) == 0


def test_children_end_even_where_their_parent_does_not_stop_them(monkeypatch):
    """As on Windows, where a process that is terminated ends at once."""
    monkeypatch.setattr(ui, "_SECONDS_TO_STOP", 0.2)
    child = "import time; print(); time.sleep(60)"
    starter = f"import subprocess, sys; subprocess.run([sys.executable, '-uc', {child!r}])"
    with subprocess.Popen([sys.executable, "-c", starter], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        assert psutil.Process(parent.pid).children()
        ui.stop_with_children(parent)
        # The child holds this pipe open for as long as it lives.
        parent.communicate(timeout=20)
