"""Processes that tests start, and end by their id."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def installed(program):
    # Debian keeps servers off the PATH.
    debian = [*sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True), "/usr/sbin"]
    path = shutil.which(program, path=os.pathsep.join(map(str, [os.environ["PATH"], *debian])))
    if path is None:
        assert not os.environ.get("CI"), f".ci/run should have installed {program}"
        pytest.skip(f"needs {program}, which .ci/run installs")
    return path


def eventually(look, seconds=240):
    """What `look` gives, once that is true."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return found


def listens(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def kill(process):
    """SIGKILL for the process and all that it started."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        for member in [parent, *parent.children(recursive=True)] if process.poll() is None else []:
            with suppress(psutil.NoSuchProcess):
                member.send_signal(signal.SIGKILL)
    process.wait()


@contextmanager
def started(*command, log, port=None, **options):
    with log.open("w") as file:
        process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, **options)
        try:
            if port:
                eventually(lambda: listens(port) or process.poll() is not None)
                assert process.poll() is None, log.read_text()
            yield process
        finally:
            kill(process)


@contextmanager
def postgres(*settings):
    """A PostgreSQL of its own, which listens on a socket alone. Gives a database's URL by name."""
    # It refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    # Not under pytest's folder: a socket's path must be short, and open to the server's user.
    with tempfile.TemporaryDirectory(prefix="tcg-pg-") as folder:

        def run(program, *arguments):
            command = [installed(program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        if user:
            shutil.chown(folder, user)
        run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        options = " ".join([f"-k {folder} -h ''", *(f"-c {setting}" for setting in settings)])
        run("pg_ctl", "start", "-l", f"{folder}/log", "-o", options)
        try:
            yield lambda name="postgres": f"postgresql://postgres:@/{name}?host={folder}"
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
