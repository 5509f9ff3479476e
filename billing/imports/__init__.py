"""Files of demands, accounts and payments: staged, validated, then applied in chunks."""
