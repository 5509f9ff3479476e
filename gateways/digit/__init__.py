"""DIGIT's billing and collection routes, and its master data."""
