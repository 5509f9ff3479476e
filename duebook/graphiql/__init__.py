"""The GraphiQL page, its pinned scripts, and its example tabs."""
