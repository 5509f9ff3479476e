"""Pure arithmetic and decisions: nothing here does I/O."""
