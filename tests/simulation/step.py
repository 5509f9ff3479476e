"""The table of rules, and what a rule is given to choose and send one mutation."""

from dataclasses import dataclass
from decimal import Decimal

from tests.simulation.tariffs import CENT

RULES = []
# The rules that send no mutation.
UPLOAD, LATE_WORKER = "POST /imports", "a late worker"


@dataclass(frozen=True)
class Rule:
    mutation: str
    weight: float
    presets: tuple
    play: object


def rule(mutation, weight, *presets):
    """Register `play(step, account)`. It sends the mutation, then does the same to the model."""

    def register(play):
        RULES.append(Rule(mutation, weight, presets, play))
        return play

    return register


class NotNow(Exception):
    """The rule has nothing to act on."""


class Step:
    def __init__(self, world, mutation, account):
        self.world, self.mutation, self.random = world, mutation, world.random
        self.touched = [account]
        # A careless step may ask for what the model forbids, and must then be refused.
        self.careless = self.chance(0.06)
        # None where the model cannot tell.
        self.allowed = True

    def chance(self, probability):
        return self.random.random() < probability

    def need(self, condition):
        if not condition and not self.careless:
            raise NotNow
        self.allowed = self.allowed and bool(condition)

    def pick(self, options, allowed=lambda option: True):
        options = [option for option in options if self.careless or allowed(option)]
        if not options:
            raise NotNow
        chosen = self.random.choice(options)
        self.need(allowed(chosen))
        return chosen

    def money(self, *telling):
        """A positive amount: often one of the telling ones, or a cent beside it."""
        telling = [amount for amount in telling if amount > CENT]
        if telling and self.chance(0.6):
            return self.random.choice(telling) + self.random.choice((0, 0, 0, CENT, -CENT))
        if self.chance(0.3):
            return Decimal(self.random.randint(1, 20) * 6)  # A month at 1% may end in half a cent.
        return self.random.randint(1, self.random.choice((300, 30_000, 30_000, 10**7))) * CENT

    def touch_all(self):
        self.touched = list(self.world.accounts)
        return self.touched

    async def send(self, select="id", by=None, **input):
        """The mutation's result, or None if it was refused or was a dry run."""
        return await self.world.send(self, by or self.world.admin, select, input)
