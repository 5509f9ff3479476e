"""Runs the real `duebook` command."""

import asyncio
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest

from tests.support import forked

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "duebook"]
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("DUEBOOK_")}

# Imports take far longer than most commands, so one process does them and forks for each command.
_FORKING = multiprocessing.get_context("forkserver")
_FORKING.set_forkserver_preload([forked.__name__, "duebook.cli"])


def duebook(*arguments, **environment):
    """Runs a command to its end, in a process of its own."""
    arguments = list(map(str, arguments))
    with tempfile.TemporaryDirectory() as folder:
        process = _FORKING.Process(
            target=forked.run, args=(arguments, ENVIRONMENT | environment, folder)
        )
        process.start()
        process.join(120)
        if process.exitcode is None:
            process.kill()
            pytest.fail(f"duebook {arguments} did not end.")
        output = (Path(folder, name).read_text() for name in ("stdout", "stderr"))
        return subprocess.CompletedProcess(arguments, process.exitcode, *output)


def program(name):
    """A program's path. Without it a test skips, except in CI, which installs it."""
    found = shutil.which(name)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed.")
    return found


async def eventually(check):
    """Waits for another process to make `check` true. The limit only ends a test that failed."""
    async with asyncio.timeout(60):
        while not await check():  # noqa: ASYNC110
            await asyncio.sleep(0.05)


@dataclass
class Running:
    process: subprocess.Popen
    url: str
    banner: str

    def keys(self):
        """The demo's (API id, API key) pairs by name."""
        found = re.findall(r"Demo key, (.+):\n.*API_ID=(\S+) API_KEY=(\S+)", self.banner)
        return {name: (api_id, api_key) for name, api_id, api_key in found}

    def interrupt(self):
        """Ctrl-C: the terminal signals the whole process group."""
        os.killpg(self.process.pid, signal.SIGINT)
        return self.process.communicate(timeout=60)[0]


@contextmanager
def serve(*arguments, **environment):
    process = subprocess.Popen(
        [*COMMAND, "serve", "--port", "0", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=ENVIRONMENT | environment,
        start_new_session=True,
    )
    running = Running(process, "", "")
    try:
        while "Ctrl-C" not in running.banner:
            line = process.stdout.readline()
            assert line, running.banner
            running.banner += line
        port = re.search(r"GraphiQL: http://\S+:(\d+)/graphql", running.banner)[1]
        running.url = f"http://127.0.0.1:{port}"
        assert httpx.get(f"{running.url}/readyz", timeout=60).status_code == 200
        yield running
    finally:
        if process.poll() is None:
            running.interrupt()


def one_line(result):
    assert (result.returncode, result.stdout) == (1, "")
    [line] = result.stderr.splitlines()
    return line
