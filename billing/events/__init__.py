"""Telling others what changed. An event is an audit event, numbered once it has committed."""
