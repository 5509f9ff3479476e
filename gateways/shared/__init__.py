"""What the ways in and out have in common."""
