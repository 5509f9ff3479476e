"""A bill's items: pricing, freezing and correcting them."""
