"""Manifests, and the three lookups of EPA's billing services."""
