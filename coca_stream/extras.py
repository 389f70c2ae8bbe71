"""Says how to install an extra. The package is on no index, so that depends on where this copy came from."""

import json
import shlex
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

_PACKAGE = "coca-stream"


def how_to_get(extra: str) -> str:
    """A sentence that ends in the command."""
    try:
        origin = json.loads(metadata.distribution(_PACKAGE).read_text("direct_url.json") or "")
        url = urlsplit(origin["url"])
    except (metadata.PackageNotFoundError, ValueError, KeyError):
        origin, url = {}, urlsplit("")
    if source := origin.get("vcs_info"):
        # What comes before an "@" may be a token, unless it is ssh's usual user.
        host = url.netloc if url.netloc.startswith("git@") else url.netloc.rpartition("@")[2]
        host = host or "localhost"  # an older pip refuses a file URL without one
        wanted = (
            f"{_PACKAGE}[{extra}] @ {source['vcs']}+{url.scheme}://{host}{url.path}@{source['commit_id']}"
        )
        return f"Run: pip install {shlex.quote(wanted)}"
    if url.scheme == "file" and (path := Path(url2pathname(url.path))).exists():
        editable = "--editable " if origin.get("dir_info", {}).get("editable") else ""
        return f"Run: pip install {editable}{shlex.quote(f'{path}[{extra}]')}"
    return f'In a clone of {_PACKAGE}, run: pip install ".[{extra}]"'
