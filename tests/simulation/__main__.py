"""`make soak`: the simulation, for as many steps as asked."""

import argparse
import gc
import sys
import tempfile
import time
from itertools import count
from pathlib import Path

from duebook.embedded import embedded_postgresql
from tests.simulation.machine import simulate
from tests.simulation.stage import staged
from tests.simulation.step import RULES
from tests.simulation.tariffs import SETTINGS
from tests.simulation.world import OUTCOMES, Tally

# Of each setting, on one database. The invariants read whole tables, so these must stay small.
RUNS_IN_A_ROUND = 3


def say(line):
    sys.stdout.write(f"{line}\n")
    sys.stdout.flush()


def soak(postgresql, tally, steps, first_seed):
    started = time.monotonic()
    for seed in count(first_seed):
        with staged(postgresql) as stage:
            for setting in SETTINGS:
                simulate(stage, setting, tally, runs=RUNS_IN_A_ROUND, from_seed=seed)
                if tally.steps.total() >= steps:
                    return
        outcomes = ", ".join(f"{tally.count(outcome)} {outcome}" for outcome in OUTCOMES)
        seconds = time.monotonic() - started
        say(f"Seed {seed} passed: {tally.steps.total()} steps ({outcomes}) in {seconds:.0f} s")


def report(tally):
    say(f"{'mutation':28}" + "".join(f"{outcome:>10}" for outcome in OUTCOMES))
    for name in sorted({rule.mutation for rule in RULES}):
        say(f"{name:28}" + "".join(f"{tally.outcomes[name, outcome]:10}" for outcome in OUTCOMES))
    say(f"{'all':28}" + "".join(f"{tally.count(outcome):10}" for outcome in OUTCOMES))
    say(", ".join(f"{n} {what}" for what, n in (tally.steps + tally.events).items()))
    for reason, n in tally.fee_checks.most_common():
        say(f"{n} checks of late fees were " + (f"bounds: {reason}" if reason else "to the cent"))
    say(f"{tally.steps.total()} steps agreed with the model, in {tally.runs} whole runs.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100_000, help="at least this many")
    parser.add_argument("--seed", type=int, default=1, help="of the first round; the next adds 1")
    options, tally = parser.parse_args(), Tally()
    gc.freeze()  # The schema is large, and collecting around it slows every step.
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_postgresql(Path(folder), durable=False) as postgresql,
    ):
        try:
            soak(postgresql, tally, options.steps, options.seed)
        finally:
            report(tally)


if __name__ == "__main__":
    main()
