"""The presets, with a random policy for late fees."""

import re
from dataclasses import dataclass, replace

from duebook.presets import preset

PRESETS = ("municipal", "county", "emanifest")


@dataclass(frozen=True)
class Policy:
    interest: int
    flat_fee: int
    penalty_percent: int
    penalty_month: int
    collections_month: int | None
    one_time_percent: int | None = None
    grace_days: int | None = None
    minimum_debt: int | None = None
    minimum_for_collections: int | None = None

    def harsher(self):
        return replace(
            self,
            interest=self.interest + 10,
            flat_fee=self.flat_fee + 35,
            penalty_percent=self.penalty_percent + 12,
            penalty_month=1,
            collections_month=1,
            grace_days=None,
            minimum_debt=None,
            minimum_for_collections=None,
        )

    def __str__(self):
        interest = f"[{{ starts_on = 2000-01-01, percent = {self.interest} }}]"
        keys = vars(self) | {"interest": interest}
        return "\n".join(f"{key} = {value}" for key, value in keys.items() if value is not None)


def random_policy(rng):
    """None, one time in eight: the tenant charges no late fees."""
    if rng.random() < 1 / 8:
        return None
    policy = Policy(
        interest=rng.choice([1, 12, 18]),
        flat_fee=rng.choice([0, 15, 15]),
        penalty_percent=rng.choice([0, 6]),
        penalty_month=rng.randint(1, 4),
        collections_month=rng.choice([None, 2, 3, 4, 4]),
    )
    if rng.random() < 0.5:
        return policy
    return replace(
        policy,
        one_time_percent=rng.choice([None, 10]),
        grace_days=rng.choice([None, 3, 10]),
        minimum_debt=rng.choice([None, 1, 25]),
        minimum_for_collections=rng.choice([None, 50]),
    )


def without_late_fees(name):
    return re.sub(r"^\[late_fees\]\n(.+\n)+", "", preset(name), flags=re.MULTILINE)


def with_policy(document, policy):
    return f"{document}\n[late_fees]\n{policy}\n" if policy else document
