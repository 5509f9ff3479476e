"""What a serving process needs to know."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict


class DemoKey(BaseModel):
    api_id: str
    api_key: str


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True)

    database_url: str
    pool_size: int = 10
    # Where `duebook graphiql install` puts the page's scripts.
    assets_dir: Path | None = None
    # Whether keys made for the demo are accepted.
    demo: bool = False
    # The keys that GraphiQL signs in with, by name. Only ever set on loopback.
    graphiql_keys: dict[str, DemoKey] = {}
