"""The command line, as real processes."""

import json
import re
import signal
import socket
import tempfile
from pathlib import Path

import asyncpg
import httpx
import pytest
import typer

from duebook.cli import app, main
from duebook.commands.options import storage
from duebook.errors import CommandError
from duebook.presets import preset
from tests.support.api import Api
from tests.support.processes import ROOT, duebook, one_line, serve


@pytest.fixture
def data_dir():
    # With a space, and too long for a socket's path.
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "my data " + "x" * 90)


@pytest.mark.heavy
async def test_a_tenant_made_while_serving_survives_ctrl_c_and_a_restart(data_dir):
    postmaster = data_dir / "postgresql" / "postmaster.pid"
    with serve("--data-dir", data_dir) as running:
        assert "Demo key" not in running.banner
        assert "http://127.0.0.1:" in running.banner
        create = (
            "tenant create pb.city --preset municipal --sandbox --clock 2026-07-01T09:00 --json"
        )
        made = json.loads(duebook(*create.split(), DUEBOOK_DATA_DIR=str(data_dir)).stdout)
        assert (made["tenant"], list(made)) == ("pb.city", ["tenant", "apiId", "apiKey"])
        async with httpx.AsyncClient(base_url=running.url) as http:
            api = await Api.sign_in(http, made["apiId"], made["apiKey"])
            assert (await api.billed(WS_CHARGE=100))["dueDate"] == "2026-07-16"
        assert (running.interrupt(), running.process.returncode) == ("", 0)
    assert not postmaster.exists()

    with serve("--data-dir", data_dir, "--workers", 2) as running:
        async with httpx.AsyncClient(base_url=running.url) as http:
            assert await Api(http, api.token).standing() == (100, 0)
        assert (running.interrupt(), running.process.returncode) == ("", 0)
    assert not postmaster.exists()


@pytest.mark.heavy
def test_postgresql_left_by_a_killed_server_is_reused_and_then_stopped(data_dir):
    postmaster = data_dir / "postgresql" / "postmaster.pid"
    with serve("--data-dir", data_dir) as running:
        running.process.kill()
        running.process.communicate()
    assert postmaster.exists()
    with serve("--data-dir", data_dir) as running:
        running.process.terminate()
        running.process.communicate()
    assert not postmaster.exists()


def test_a_taken_port_gets_one_line(data_dir):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        line = one_line(duebook("serve", "--port", port, "--data-dir", data_dir))
    assert f"Cannot listen on 127.0.0.1:{port}" in line
    assert not data_dir.exists()


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--oidc-issuer https://id.example.org", "--oidc-audience is needed"),
        ("--trusted-proxies proxy", "--trusted-proxies: 'proxy' is not an address"),
        ("--metrics-token short", "--metrics-token: must be at least 16"),
    ],
)
def test_a_mistaken_flag_gets_one_line_before_any_data_is_touched(data_dir, flags, reason):
    assert reason in one_line(duebook("serve", "--data-dir", data_dir, *flags.split()))
    assert not data_dir.exists()


def test_the_serving_flags_are_those_documented_and_each_has_its_variable():
    pages = "".join(
        (ROOT / "docs" / name).read_text() for name in ("deployment.md", "frontends.md")
    )
    flags = {
        flag.name: flag.envvar for flag in typer.main.get_command(app).commands["serve"].params
    }
    documented = re.findall(r"`--(?:no-)?([a-z-]+)`", pages)
    assert {name.replace("-", "_") for name in documented} == flags.keys()
    for name in flags.keys() - {"demo", "data_dir", "database_url"}:
        assert flags[name] == f"DUEBOOK_{name.upper()}"


def test_an_unreachable_database_gets_one_line_without_its_password():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"postgres://me:hunter2@127.0.0.1:{closed.getsockname()[1]}/books?sslmode=require"
        line = one_line(duebook("serve", "--port", 0, "--database-url", url))
    assert "Cannot reach the database" in line
    assert "hunter2" not in line


async def test_a_database_newer_than_the_code_gets_one_line(own_server):
    connection = await asyncpg.connect(own_server.url)
    await connection.execute("update alembic_version set version_num = '9999'")
    await connection.close()
    assert "newer than this Duebook" in one_line(
        duebook("verify", "--database-url", own_server.url)
    )


def test_verify_does_not_pass_an_empty_folder_as_sound_books(data_dir):
    assert "holds no database" in one_line(duebook("verify", "--data-dir", data_dir))


def test_an_empty_url_does_not_mean_the_default_database():
    with pytest.raises(CommandError, match="is empty"):
        storage(None, "")


@pytest.mark.parametrize(
    ("inherited", "then"),
    [(signal.SIG_IGN, signal.SIG_IGN), (signal.SIG_DFL, signal.default_int_handler)],
    ids=["nohup", "terminal"],
)
def test_a_hangup_unwinds_a_command_unless_it_runs_under_nohup(monkeypatch, inherited, then):
    before = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    monkeypatch.setattr("duebook.cli.app", lambda: None)
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    try:
        signal.signal(signal.SIGHUP, inherited)
        main()
        assert signal.getsignal(signal.SIGHUP) == then
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


async def test_verify_exits_with_1_on_a_broken_invariant_and_on_no_books(own_server):
    assert "no tenant" in one_line(duebook("verify", DUEBOOK_DATABASE_URL=own_server.url))
    api = await own_server.tenant()
    await api.billed(WS_CHARGE=100)
    assert duebook("verify", DUEBOOK_DATABASE_URL=own_server.url).returncode == 0
    await own_server.database.execute("update account set balance = 99")
    result = duebook("verify", DUEBOOK_DATABASE_URL=own_server.url)
    assert result.returncode == 1
    assert f"Invariant 2 is broken on tenant {api.tenant}, account C1" in result.stdout


async def test_configuration_is_exported_edited_and_applied(city, server, tmp_path):
    where = ["--tenant", city.tenant, "--database-url", server.url]
    exported = duebook("config", "export", *where).stdout
    assert exported == preset("municipal")

    file = tmp_path / "city.toml"
    file.write_text(exported.replace("due_days = 15", "due_days = 'soon'"))
    assert "account_types.CONSUMER.due_days" in one_line(duebook("config", "apply", file, *where))
    file.write_text(exported.replace("due_days = 15", "due_days = 2"), "utf-16", newline="\r\n")
    assert duebook("config", "apply", file, *where).stdout == "Version 2 is in force.\n"
    assert (await city.billed(WS_CHARGE=1))["dueDate"] == "2026-07-03"


async def test_a_lost_key_is_replaced_and_a_tenant_is_not_made_twice(city, server):
    where = ["--database-url", server.url]
    result = duebook(
        "key", "create", "spare", "--tenant", city.tenant, "--role", "ADMIN", "--json", *where
    )
    made = json.loads(result.stdout)
    spare = await Api.sign_in(server.http, made["apiId"], made["apiKey"])
    assert await spare.query("{ viewer { name } }") == {"name": "spare"}
    again = duebook("tenant", "create", city.tenant, "--preset", "municipal", *where)
    assert "exists already" in one_line(again)
