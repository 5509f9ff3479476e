"""One promise, tried on one preset with one seed."""

import re
from collections import Counter, defaultdict
from contextlib import contextmanager
from datetime import date, timedelta
from random import Random

from billing.ids import decode_id
from billing.ledger.verify import verify
from tests.promises.office import Office
from tests.promises.policies import random_policy, without_late_fees


class Broken(AssertionError):
    """A promise was not kept."""


class Tally:
    def __init__(self):
        self.steps = Counter()  # By promise and preset.
        self.reached = Counter()  # By promise and situation.


class Trial:
    def __init__(self, stage, promise, preset, seed, tally):
        self.stage = stage
        self.promise = promise
        self.name = promise.__name__.rpartition(".")[2]
        self.preset = preset
        self.seed = seed
        self.tally = tally
        self.rng = Random(f"{self.name} {preset} {seed}")
        self.start = date(2025, 1, 1) + timedelta(self.rng.randrange(365))
        self.policy = random_policy(self.rng)
        self.document = without_late_fees(preset)
        self.runs_by_itself = preset == "county" and self.rng.random() < 0.5
        if not self.runs_by_itself:
            self.document = self.document.replace("automatic = true", "automatic = false")
        self.offices = []
        self.steps = []

    async def office(self):
        """A new tenant. All of a trial's tenants start alike."""
        self.offices.append(await Office.open(self, len(self.offices) + 1))
        return self.offices[-1]

    def step(self, line):
        self.steps.append(line)
        self.tally.steps[self.name, self.preset] += 1

    def reach(self, situation, when=True):
        self.tally.reached[self.name, situation] += bool(when)

    def expect(self, kept, otherwise):
        if not kept:
            raise Broken(otherwise)

    def expect_same(self, what, right, given):
        """Of two dictionaries, it names only the keys that differ."""
        if isinstance(right, dict) and right != given:
            keys = [key for key in right | given if right.get(key) != given.get(key)]
            right, given = ({key: side.get(key) for key in keys} for side in (right, given))
        self.expect(right == given, f"{what}: {given}, and should be {right}")

    async def run(self):
        with self._told_on_failure():
            await self.promise.check(self)
            for office in self.offices:
                faults = await verify(self.stage.server.database, office.api.tenant)
                self.expect_same("What verify finds", [], faults)
            books = await self.offices[0].ledger_kinds()
        self.reach("late fees", "LATE_FEE" in books)
        self.reach("collections", "COLLECTIONS" in books)

    @contextmanager
    def _told_on_failure(self):
        try:
            yield
        except Exception as failure:
            again = f"--promise {self.name} --preset {self.preset} --seed {self.seed} --steps 1"
            policy = str(self.policy).replace("\n", ", ")
            lines = [f"Late fees: {policy}", *self.steps, f"python -m tests.promises {again}"]
            failure.add_note(with_short_ids("\n".join(lines)))
            raise


def with_short_ids(text):
    """Names such as Bill#2 are easier to follow than ids, and the same in every run."""
    seen = defaultdict(dict)

    def shorten(word):
        kind, row = decode_id(word[0])
        return f"{kind}#{seen[kind].setdefault(row, len(seen[kind]) + 1)}" if kind else word[0]

    return re.sub(r"[\w-]{10,}", shorten, text).replace("'", "")
