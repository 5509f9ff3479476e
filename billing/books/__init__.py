"""Locked accounts in memory: posting to their ledger, allocating their money, and closing them."""
