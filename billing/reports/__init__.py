"""Reports on what is owed, over the rows that the caller may see."""
