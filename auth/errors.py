"""Errors that stop a request, as opposed to a business rule that refuses one."""

from auth.permissions import Permission


class RequestError(Exception):
    """An error whose message is meant for the caller."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.message = message


class Unauthenticated(RequestError):
    pass


class Forbidden(RequestError):
    def __init__(self, message: str) -> None:
        super().__init__("FORBIDDEN", message)

    @classmethod
    def without(cls, permission: Permission, where: str = "") -> "Forbidden":
        return cls(f"This needs the permission {permission} {where}".rstrip() + ".")
