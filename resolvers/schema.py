"""Assembles the schema from the subjects' root fields."""

from typing import Any

import strawberry
from strawberry.schema.config import StrawberryConfig
from strawberry.tools import create_type

from auth.requires import check_guarded
from auth.strawberry_adapter import core_schema
from gql.enums import describe_enums
from gql.query_cache import Documents
from gql.root import Root
from gql.scalars import SCALARS
from gql.sql_json.executor import Executor
from resolvers import (
    access,
    accounts,
    amendments,
    bills,
    demands,
    events,
    extracts,
    imports,
    items,
    ledger,
    manifests,
    payments,
    reports,
    runs,
    webhooks,
)

SUBJECTS = (
    access.root,
    accounts.root,
    demands.root,
    bills.root,
    items.root,
    manifests.root,
    runs.root,
    payments.root,
    amendments.root,
    ledger.root,
    imports.root,
    events.root,
    webhooks.root,
    extracts.root,
    reports.root,
)


class Schema(strawberry.Schema):
    def process_errors(self, *args: Any, **kwargs: Any) -> None:
        """Log nothing: `gql.errors` logs what is unexpected, and a caller's mistake is not."""


def build_schema(*subjects: Root) -> Schema:
    queries = [field for subject in subjects for field in subject.queries]
    mutations = [field for subject in subjects for field in subject.mutations]
    built = Schema(
        query=create_type("Query", queries, description="Reads. Each needs a permission."),
        mutation=create_type(
            "Mutation",
            mutations,
            description="Changes. Each is one transaction, and a refusal changes nothing.",
        ),
        subscription=create_type(
            "Subscription",
            [field for subject in subjects for field in subject.subscriptions],
            description="Changes as they commit, over a WebSocket with `graphql-transport-ws`.",
        ),
        extensions=[Documents],
        execution_context_class=Executor,
        config=StrawberryConfig(scalar_map=SCALARS),
    )
    check_guarded(core_schema(built))
    describe_enums(core_schema(built))
    return built


schema = build_schema(*SUBJECTS)
