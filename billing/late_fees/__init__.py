"""Late fees, and handing debts to a collector."""
