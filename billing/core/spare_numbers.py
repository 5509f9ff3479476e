"""Giving numbers back. A sequence ignores a rollback, so what it gave is kept for the next draw."""

from dataclasses import dataclass, field

from models.db.database import Queries
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK


@dataclass
class Draws:
    """What one database transaction has drawn from sequences, in order."""

    tenant_id: int
    # Whether nobody will see its numbers, so that any will do.
    unseen: bool = False
    # Each run with its numbers, or with None where its sequence was made or restarted.
    log: list[tuple[str, list[int] | None]] = field(default_factory=list)

    async def give_back(self, db: Queries, since: int = 0) -> None:
        """Call it after a rollback, with the length that the log had at the savepoint, if any."""
        undone, self.log = self.log[since:], self.log[:since]
        spare, rewound = [], set()
        for run, values in undone:
            if values is None:  # The rollback took the sequence back, with all that it gave since.
                rewound.add(run)
            elif run not in rewound:
                spare += [(run, value) for value in values]
        if spare:
            await db.execute(
                f"with block as (select {NEXT_ID_BLOCK} * {IDS_PER_BLOCK} as first)"
                " insert into spare_number (id, tenant_id, run, value)"
                " select first + n, :tenant, run, value from block,"
                " unnest(:runs::text[], :values::bigint[]) with ordinality spare (run, value, n)"
                " on conflict do nothing",
                tenant=self.tenant_id,
                runs=[run for run, _ in spare],
                values=[value for _, value in spare],
            )


async def take(db: Queries, run: str, count: int) -> list[int]:
    """Up to `count` of the lowest. It never waits for one that another transaction has taken."""
    taken = await db.column(
        "delete from spare_number where id = any(array(select id from spare_number"
        " where run = :run order by value limit :count for update skip locked)) returning value",
        run=run,
        count=count,
    )
    return sorted(taken)
