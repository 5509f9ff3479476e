"""Numbered extracts: bills for the print shop, and entries for the general ledger."""
