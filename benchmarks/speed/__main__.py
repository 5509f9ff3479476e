"""Runs the parts that are named, or all of them, and prints medians and ratios."""

import argparse
import asyncio
import tempfile
from contextlib import nullcontext
from copy import copy
from pathlib import Path
from urllib.parse import urlsplit

from benchmarks.speed import growth, history, payments, reads, runs
from duebook.embedded import embedded_postgresql
from models.db.database import Database
from models.db.migrate import migrate

PARTS = {"reads": reads, "growth": growth, "payments": payments, "runs": runs}


class Bench(argparse.Namespace):
    """The options, the PostgreSQL server and, once filled, one database on it."""

    def url_of(self, name):
        return urlsplit(self.server)._replace(path=f"/{name}").geturl()

    async def new_database(self, name, template="template1"):
        async with Database.open(self.server, timeout=None) as server:
            await server.execute(f"drop database if exists {name} with (force)")
            await server.execute(f"create database {name} template {template}")
        return self.url_of(name)

    async def records(self, sql):
        async with Database.open(self.url, timeout=None) as database:
            return await database.records(sql)

    async def filled(self, bills):
        made, name = copy(self), f"bills_{bills}"
        made.bills, made.url, key_file = bills, self.url_of(name), self.folder / f"{name}.key"
        if not key_file.exists():
            print(f"Loading {bills:,} bills ...", flush=True)
            await migrate(await self.new_database(name))
            async with Database.open(made.url, timeout=None) as database:
                new = await history.fill(database, bills)
            key_file.write_text(f"{new.key.api_id} {new.secret}")
        made.key = tuple(key_file.read_text().split())
        return made

    def report(self, work, figures, beside):
        print(f"\n{work}")
        for name, own in figures.items():
            others = "  ".join(f"{key} {value:.1f}" for key, value in own.items() if key != "rate")
            ratio = own["rate"] / figures[beside]["rate"]
            print(f"  {name:<24} {own['rate']:8.0f} a second {ratio:6.2f}x  {others}", flush=True)


async def main(bench):
    for part in bench.parts or PARTS:
        await PARTS[part].measure(bench if part == "runs" else await bench.filled(bench.bills))


if __name__ == "__main__":
    parser = argparse.ArgumentParser("make bench ARGS=", description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--bills", type=int, default=1_000_000)
    parser.add_argument("--accounts", type=int, default=100_000, help="in the bill run")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=5, help="of each round")
    parser.add_argument("--keep", help="a folder in which to keep the loaded bills for next time")
    options = parser.parse_args(namespace=Bench())
    with nullcontext(options.keep) if options.keep else tempfile.TemporaryDirectory() as folder:
        options.folder = Path(folder)
        with embedded_postgresql(options.folder) as options.server:
            asyncio.run(main(options))
