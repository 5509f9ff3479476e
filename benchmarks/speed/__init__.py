"""`make bench`: Duebook beside its peers, on the same PostgreSQL and the same tables."""
