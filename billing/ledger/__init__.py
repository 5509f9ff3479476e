"""Reading the ledger, closing its periods, and checking it."""
