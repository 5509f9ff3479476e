"""The servers under test, and the clients that load them."""

import json
import os
import re
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import httpx

from benchmarks.stage import process

CLIENTS = 8
PEERS = Path(__file__).parents[2] / ".peers"


class Target:
    def __init__(self, origin, started, headers=None):
        self.url, self.started, self.headers = f"{origin}/graphql", started, headers or {}
        self.http = httpx.Client(headers=self.headers, timeout=120, trust_env=False)

    def ask(self, query, **variables):
        reply = self.http.post(self.url, json={"query": query, "variables": variables}).json()
        assert "errors" not in reply, reply
        [answer] = reply["data"].values()
        assert not answer.get("userErrors"), reply
        return answer

    def milliseconds(self, query, **variables):
        began = time.perf_counter()
        self.ask(query, **variables)
        return 1000 * (time.perf_counter() - began)

    def load(self, query, variables, seconds):
        """Measure requests a second, p50 and p99, with the variables changing from request to request."""
        with tempfile.NamedTemporaryFile("w") as bodies:
            bodies.writelines(
                json.dumps({"query": query, "variables": v}) + "\n" for v in variables
            )
            bodies.flush()
            script = Path(__file__).with_name("post.lua")
            options = f"-t1 -c{CLIENTS} -d{seconds}s --timeout 30s".split()
            output = subprocess.check_output(
                ["wrk", *options, "-s", script, self.url, "--", bodies.name],
                env=os.environ | {"AUTHORIZATION": self.headers.get("Authorization", "none")},
            )
        figures = json.loads(output.splitlines()[-1])
        assert figures.pop("failed") == 0, f"Some requests to {self.url} failed."
        return figures


def in_turn(runs, rounds, seconds):
    """Warm each run up, then run them in turn. Return the medians of their figures."""
    for run in runs.values():
        run(min(seconds, 3))
    taken = [{name: run(seconds) for name, run in runs.items()} for _ in range(rounds)]
    return {
        name: {figure: median(each[name][figure] for each in taken) for figure in figures}
        for name, figures in taken[0].items()
    }


@contextmanager
def duebook(url, key, processes=1):
    options = ("--port", 0, "--no-jobs", "--workers", processes, "--database-url", url)
    with process("serve", *options) as started:
        origin = re.search(r"http://[^/]+", started.banner)[0]
        form = {"grant_type": "client_credentials"}
        reply = httpx.post(
            f"{origin}/oauth/token", data=form, auth=key, timeout=120, trust_env=False
        )
        yield Target(origin, started, {"Authorization": f"Bearer {reply.json()['access_token']}"})


@contextmanager
def postgraphile(url):
    modules = PEERS / "node_modules"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [modules / "node/bin/node", modules / ".bin/postgraphile", "-c", url, "-s", "public"]
    command += ["-P", "postgraphile/presets/amber", "-n", "127.0.0.1", "-p", str(port)]
    environment = os.environ | {"NODE_ENV": "production", "GRAPHILE_ENV": "production"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=PEERS, env=environment, **quiet) as started:
        try:
            while not _listens(port):
                assert started.poll() is None, f"{command} ended."
                time.sleep(0.2)
            yield Target(f"http://127.0.0.1:{port}", started)
        finally:
            started.terminate()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
