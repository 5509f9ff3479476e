"""Changes to what was already billed."""
