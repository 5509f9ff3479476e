"""Uploads a large file of demands with the real command, and reports its time and peak memory.

    python benchmarks/import_demands.py --rows 1000000 [--xlsx]

Each consumer is new, and has two monthly demands of two lines. A demand's lines stand half the
file apart. The run fails unless the database then holds exactly what the file says.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from duebook.embedded import embedded_postgresql
from duebook.storage import run_on

MEMORY_LIMIT_MB = 500
HEADER = ("service", "consumer_code", "period_from", "period_to", "tax_head", "amount")
PERIODS = (("2026-04-01", "2026-04-30"), ("2026-05-01", "2026-05-31"))


def rows(count: int) -> Iterator[tuple[str | Decimal, ...]]:
    for head in ("WS_CHARGE", "WS_WATER_CESS"):
        for n in range(count // 2):
            amount = Decimal(100 + n % 99_991).scaleb(-2)
            yield "WS", f"{n // 2:08}", *PERIODS[n % 2], head, amount


def write(path: Path, count: int) -> None:
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(HEADER)
            writer.writerows(rows(count))
        return
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(HEADER)
    for row in rows(count):
        sheet.append(row)
    book.save(path)


def duebook(*arguments: str) -> tuple[str, float, float]:
    """Run a command. Return what it printed, its seconds, and its peak resident megabytes."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "duebook", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"duebook {arguments[0]} failed: {printed[:2000]}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return printed, time.perf_counter() - started, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--xlsx", action="store_true")
    arguments = parser.parse_args()
    count = arguments.rows // 2 * 2

    with tempfile.TemporaryDirectory() as folder, embedded_postgresql(Path(folder)) as url:
        path = Path(folder, "demands.xlsx" if arguments.xlsx else "demands.csv")
        write(path, count)
        print(f"{count} rows in {path.name}, {path.stat().st_size / 1e6:.0f} MB", flush=True)
        duebook("tenant", "create", "city", "--preset", "municipal", "--database-url", url)
        upload = ("import", "demands", str(path), "--tenant", "city", "--json")
        for run, applied in (("first upload", count), ("same file again", 0)):
            printed, seconds, peak = duebook(*upload, "--database-url", url)
            print(f"{run}: {seconds:.0f} s, peak {peak:.0f} MB", flush=True)
            if json.loads(printed)["applied"] != applied or peak > MEMORY_LIMIT_MB:
                sys.exit(f"Expected {applied} rows applied in under {MEMORY_LIMIT_MB} MB.")
        [stored] = run_on(url, lambda db: db.records("select count(*), sum(amount) from demand"))
        expected = (count // 2, sum(Decimal(row[-1]) for row in rows(count)))
        if tuple(stored) != expected:
            sys.exit(f"The database holds {tuple(stored)}, and the file says {expected}.")
        print(f"{stored[0]} demands for {stored[1]}, as the file says")


if __name__ == "__main__":
    main()
