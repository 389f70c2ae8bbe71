"""What Kafka runs on: the `local` extra, and jars that are fetched once."""

import hashlib
import os
import re
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

from coca_stream.errors import CocaError
from coca_stream.extras import how_to_get

KAFKA_VERSION = "4.4.0"
MIRROR = "MVNW_REPOURL"  # the variable in which Maven's own wrapper looks for a mirror


def require_extra() -> None:
    """Say how to get the `local` extra, where it is missing."""
    missing = [name for name in ("filelock", "jgo", "platformdirs") if find_spec(name) is None]
    if missing:
        raise CocaError(
            f"The local Kafka needs the `local` extra (missing: {', '.join(missing)}). {how_to_get('local')}"
        )


def jars_folder() -> Path:
    import platformdirs

    return platformdirs.user_cache_path("coca-stream") / f"kafka-{KAFKA_VERSION}"


def find_jars(notify: Callable[[str], None] = lambda _: None) -> Path:
    """The folder of Kafka's jars in the user's cache. Only the first call needs the network.

    The folder appears by one rename, so it is whole or absent, however a fetch ends.
    """
    import filelock

    jars = jars_folder()
    cache = jars.parent
    if jars.is_dir():
        return jars
    notify(f"Fetching Apache Kafka {KAFKA_VERSION} (about 45 MB, once) into {jars}")
    staging = cache / f"{jars.name}.partial"
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(cache / f"{jars.name}.lock"):
            if not jars.is_dir():
                shutil.rmtree(staging, ignore_errors=True)
                (staging / "jars").mkdir(parents=True)
                for jar in download(staging / "repository"):
                    jar.rename(staging / "jars" / jar.name)
                (staging / "jars").rename(jars)
                shutil.rmtree(staging)
    except (OSError, RuntimeError, ValueError) as error:
        cause = re.sub(r"//[^/\s]*@", "//", str(error))  # a mirror's address may hold a password
        raise CocaError(
            f"Could not fetch Apache Kafka {KAFKA_VERSION} into {cache}: {cause}\n"
            f"It comes from Maven Central, or from the mirror whose URL is in {MIRROR}."
        ) from error
    return jars


def listed_jars() -> dict[str, str]:
    """Each jar's Maven coordinates and its SHA-256."""
    lines = Path(__file__).with_name("jars.txt").read_text().splitlines()
    return dict(line.split() for line in lines if not line.startswith("#"))


def download(repository: Path) -> list[Path]:
    """Fetch the listed jars into an empty Maven repository, and check each.

    `jgo.build` would also fetch a second JDK, and would trust a file that an earlier fetch left half written.
    """
    from jgo.maven import MavenContext

    mirror = os.environ.get(MIRROR, "").rstrip("/")
    remotes = {"central": mirror} if mirror else None
    maven = MavenContext(repo_cache=repository, remote_repos=remotes, timeout=60)

    def fetch(coordinates: str, digest: str) -> Path:
        jar = Path(maven.create_dependency(coordinates).artifact.resolve())
        if hashlib.sha256(jar.read_bytes()).hexdigest() != digest:
            raise ValueError(f"{jar.name} came with the wrong checksum")
        return jar

    jars = listed_jars()
    with ThreadPoolExecutor(6) as pool:
        return list(pool.map(fetch, jars, jars.values()))
