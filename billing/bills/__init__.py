"""Bills and their items, from generation to write-off."""
