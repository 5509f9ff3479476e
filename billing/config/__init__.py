"""A tenant's configuration: one TOML document, validated as a whole."""
