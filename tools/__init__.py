"""What the Makefile runs for those who change Duebook."""
