"""Random use of the API, checked after each step against an independent model."""
