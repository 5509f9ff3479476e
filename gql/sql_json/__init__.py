"""The fast path for reads: a selection of columns and relations becomes part of one statement."""
