"""`make soak`: the promises, for as many steps as asked. A step is one mutation sent."""

import argparse
import gc
import tempfile
import time
from itertools import count, product
from pathlib import Path

from duebook.embedded import embedded_postgresql
from tests.promises.catalogue import PROMISES
from tests.promises.policies import PRESETS
from tests.promises.trial import Tally, Trial
from tests.simulation.__main__ import say
from tests.simulation.stage import staged


def soak(postgresql, tally, names, presets, steps, first_seed):
    started = time.monotonic()
    for seed in count(first_seed):
        with staged(postgresql) as stage:
            for name, preset in product(names, presets):
                stage.run(Trial(stage, PROMISES[name], preset, seed, tally).run())
        say(
            f"Seed {seed} passed: {tally.steps.total()} steps in {time.monotonic() - started:.0f} s"
        )
        if tally.steps.total() >= steps:
            return


def report(tally, names, presets):
    say(f"{'steps':18}" + "".join(f"{preset:>11}" for preset in presets) + "  reached")
    for name in names:
        steps = "".join(f"{tally.steps[name, preset]:11}" for preset in presets)
        reached = ", ".join(
            f"{what} {tally.reached[name, what]}" for what in PROMISES[name].REACHES
        )
        say(f"{name:18}{steps}  {reached}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=20_000, help="at least this many")
    parser.add_argument("--seed", type=int, default=1, help="of the first round; the next adds 1")
    parser.add_argument("--promise", choices=PROMISES, action="append", help="default: all")
    parser.add_argument("--preset", choices=PRESETS, action="append", help="default: all")
    options, tally = parser.parse_args(), Tally()
    chosen = options.promise or list(PROMISES), options.preset or PRESETS
    gc.freeze()  # The schema is large, and collecting around it slows every step.
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_postgresql(Path(folder), durable=False) as postgresql,
    ):
        try:
            soak(postgresql, tally, *chosen, options.steps, options.seed)
        finally:
            report(tally, *chosen)


if __name__ == "__main__":
    main()
