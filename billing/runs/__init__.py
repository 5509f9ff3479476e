"""Bill runs: the operations on one account, done to a whole cycle by workers."""
