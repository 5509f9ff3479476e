"""Who is asking, and what they may do."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

from auth.errors import Forbidden
from auth.permissions import TENANT_WIDE, Permission, Role

# The services that a permission is held for. None stands for all of them.
Services = frozenset[str] | None

_SYSTEM_ROLES = {"SYSTEM": Role(all_permissions=True)}


class ScopeKey(NamedTuple):
    """All that the conditions from `auth.scope` depend on, apart from their parameters."""

    all_accounts: bool
    # Each permission that is held, and whether it is held for all services.
    for_all_services: frozenset[tuple[Permission, bool]]


@dataclass(frozen=True)
class Caller:
    tenant_id: int
    id: str
    name: str
    roles: Mapping[str, Role]
    grants: Mapping[Permission, Services]
    account_ids: frozenset[int] | None = None
    demo: bool = False

    @classmethod
    def of(
        cls,
        tenant_id: int,
        id: str,
        name: str,
        roles: Mapping[str, Role],
        account_ids: Sequence[int] | None = None,
        demo: bool = False,
    ) -> Self:
        limited = account_ids is not None or any(r.own_accounts_only for r in roles.values())
        grants: dict[Permission, Services] = {}
        for role in roles.values():
            for permission in role.granted - TENANT_WIDE if limited else role.granted:
                held = grants.get(permission, frozenset())
                everywhere = held is None or role.services is None
                grants[permission] = None if everywhere else held | role.services  # type: ignore[operator]
        grants[Permission.SIGNED_IN] = None
        accounts = frozenset(account_ids or ()) if limited else None
        return cls(tenant_id, id, name, roles, grants, accounts, demo)

    @classmethod
    def system(cls, tenant_id: int, name: str) -> Self:
        """The command line or a scheduled job: they hold the database, so they may do anything."""
        return cls(tenant_id, "system", name, _SYSTEM_ROLES, dict.fromkeys(Permission))

    @property
    def is_system(self) -> bool:
        return self.roles is _SYSTEM_ROLES

    @property
    def is_customer(self) -> bool:
        return any(role.own_accounts_only for role in self.roles.values())

    def may(self, permission: Permission, services: Collection[str] | None = None) -> bool:
        """Whether the permission is held for all of `services`; without them, for any service."""
        if permission not in self.grants:
            return False
        held = self.grants[permission]
        return held is None or services is None or (bool(services) and held.issuperset(services))

    def require(self, permission: Permission, services: Collection[str] | None = None) -> None:
        if not self.may(permission):
            raise Forbidden.without(permission)
        if not self.may(permission, services):
            raise Forbidden.without(permission, "for every service involved")

    def covers(self, other: "Caller") -> bool:
        """Whether `other` can do nothing that this caller cannot."""
        if self.account_ids is not None and (
            other.account_ids is None or not other.account_ids <= self.account_ids
        ):
            return False
        return all(
            self.may(permission, services or ()) for permission, services in other.grants.items()
        )

    @cached_property
    def scope_cache_key(self) -> ScopeKey:
        limits = ((permission, held is None) for permission, held in self.grants.items())
        return ScopeKey(self.account_ids is None, frozenset(limits))

    @cached_property
    def params(self) -> dict[str, Any]:
        """The parameters that the conditions from `auth.scope` refer to."""
        return {
            "tenant_id": self.tenant_id,
            "caller_id": self.id,
            "caller_accounts": sorted(self.account_ids or ()),
            **{
                f"{permission.lower()}_services": sorted(services)
                for permission, services in self.grants.items()
                if services is not None
            },
        }
