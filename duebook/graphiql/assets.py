"""GraphiQL's scripts, pinned by version and hash. None is part of this package."""

import base64
import hashlib
import shutil
import subprocess
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

from duebook.errors import CommandError

CDN = "https://cdn.jsdelivr.net"
_NPM_SECONDS = 60


@dataclass(frozen=True)
class Asset:
    package: str
    path: str
    sha384: str

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def cdn_url(self) -> str:
        return f"{CDN}/npm/{self.package}/{self.path}"

    def matches(self, content: bytes) -> bool:
        return base64.b64encode(hashlib.sha384(content).digest()).decode() == self.sha384


# GraphiQL 3 is one script with its editor inside, so it runs without a bundler or workers.
ASSETS = (
    Asset(
        "graphiql@3.9.0",
        "graphiql.min.css",
        "QMux00XgRtwRLSYIY3kw2rj1ovk5AuuliAchk+HSQbqdbGFnz9GYuqIlOqxhwCE2",
    ),
    Asset(
        "react@18.3.1",
        "umd/react.production.min.js",
        "DGyLxAyjq0f9SPpVevD6IgztCFlnMF6oW/XQGmfe+IsZ8TqEiDrcHkMLKI6fiB/Z",
    ),
    Asset(
        "react-dom@18.3.1",
        "umd/react-dom.production.min.js",
        "gTGxhz21lVGYNMcdJOyq01Edg0jhn/c22nsx0kyqP0TxaV5WVdsSH1fSDUf5YJj1",
    ),
    Asset(
        "graphiql@3.9.0",
        "graphiql.min.js",
        "8NGfVj4CVlqHajlZj+bPJT4thxPMHMJYn7DWK2CvtopLd02E7qsPHazniBYvVjOO",
    ),
)


def install(folder: Path) -> bool:
    """Put the assets in `folder`. Returns False if npm could not fetch them."""
    missing = [
        asset
        for asset in ASSETS
        if not ((file := folder / asset.name).is_file() and asset.matches(file.read_bytes()))
    ]
    if not missing:
        return True
    npm = shutil.which("npm")
    if npm is None:
        return False
    with tempfile.TemporaryDirectory() as scratch:
        packages = sorted({asset.package for asset in missing})
        command = [npm, "pack", "--silent", "--ignore-scripts", "--fetch-retries=0", *packages]
        try:
            subprocess.run(
                command, cwd=scratch, check=True, capture_output=True, timeout=_NPM_SECONDS
            )
        except (OSError, subprocess.SubprocessError):
            return False
        folder.mkdir(parents=True, exist_ok=True)
        for asset in missing:
            with tarfile.open(Path(scratch, f"{asset.package.replace('@', '-')}.tgz")) as archive:
                member = archive.extractfile(f"package/{asset.path}")
                content = member.read() if member else b""
            if not asset.matches(content):
                raise CommandError(f"{asset.package} from npm does not match its pinned hash.")
            (folder / asset.name).write_bytes(content)
    return True
