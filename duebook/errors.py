"""Failures that an operator can put right."""


class CommandError(Exception):
    """Printed as one line, without a traceback."""
