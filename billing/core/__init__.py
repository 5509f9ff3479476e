"""What every operation and search runs on: the caller's context, transactions, paging and numbers."""
