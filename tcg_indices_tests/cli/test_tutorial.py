"""The tutorial's commands, run in order, print what it shows."""

import re
import shlex
import shutil
from pathlib import Path

from tcg_indices_tests.homes import cli

ROOT = Path(__file__).parents[2]
TUTORIAL = (ROOT / "docs/tutorial.md").read_text("utf-8")


def as_pattern(shown):
    """`...` stands for any lines where it is alone on its own, and else for part of a line."""
    return "".join(
        r"(?:.*\n)*?" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r"\n"
        for line in shown.splitlines()
    )


def test_each_command_prints_what_the_tutorial_shows(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    sessions = "".join(re.findall(r"```console\n(.*?)```", TUTORIAL, re.DOTALL))
    steps = re.findall(r"^\$ tcg-indices (.*)\n((?:[^$].*\n)*)", sessions, re.MULTILINE)
    assert len(steps) == sessions.count("$ ") > 0
    for command, shown in steps:
        done = cli(*shlex.split(command), cwd=tmp_path, code=3 if "Held:" in shown else 0)
        printed = done.stderr + done.stdout
        assert re.fullmatch(as_pattern(shown), printed), f"$ tcg-indices {command}\n{printed}"


def test_it_quotes_the_files_as_they_are():
    assert (ROOT / "examples/settings.toml").read_text() in TUTORIAL
    for line in (ROOT / "examples/prices.csv").read_text().splitlines()[:3]:
        assert line in TUTORIAL
