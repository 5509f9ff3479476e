"""python -m benchmarks.faults [--kills 50] [--seed 1]"""

import argparse
import asyncio
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from benchmarks.faults.drill import drill

parser = argparse.ArgumentParser(prog="python -m benchmarks.faults")
parser.add_argument("--kills", type=int, default=50)
parser.add_argument("--seed", type=int, default=1)
arguments = parser.parse_args()

# Unwind as Ctrl-C does, so that no process is left behind.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
folder = Path(tempfile.mkdtemp(prefix="duebook-faults-"))
print(f"The data and the log are in {folder}, and stay there if anything is wrong.", flush=True)
figures, problems = asyncio.run(drill(folder, arguments.kills, arguments.seed))
for name, figure in figures.items():
    print(f"{name}: {figure}")
print(*problems or ["Nothing was lost."], sep="\n")
if problems:
    sys.exit(1)
shutil.rmtree(folder)
