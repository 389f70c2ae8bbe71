"""Java's class-data sharing for Kafka's jars, which spares each start most of its class loading.

A machine's first broker lists the classes that it loads, the second start builds an archive from that list,
and from then on every start maps it. Building takes as long as several starts, so it pays only in the tests.
Kafka runs without an archive, so no failure here is an error.
"""

import contextlib
import hashlib
import subprocess
from pathlib import Path

from coca_stream.local import LocalKafka, runtime
from coca_stream.local.guard import Guard
from coca_stream.local.java import describe

_BUILD_SECONDS = 120


class ClassArchive:
    """The archive of one Java for one folder of jars, kept beside that folder."""

    def __init__(self, java: Path, jars: Path) -> None:
        self._java, self._jars = java, jars
        # Java ignores an archive of another build, or of jars that have been fetched again.
        identity = f"{describe(java)} {jars} {jars.stat().st_mtime_ns}"
        self._folder = jars.with_name(
            f"{jars.name}-classes-{hashlib.sha256(identity.encode()).hexdigest()[:12]}"
        )
        self._archive, self._list = self._folder / "classes.jsa", self._folder / "classes.lst"

    def options(self, listing: Path) -> list[str]:
        """Java's options to use the archive or, while there is none, to list its classes in `listing`."""
        if self._archive.exists():
            # Unless it is verified, a damaged archive crashes Java.
            return [f"-XX:SharedArchiveFile={self._archive}", "-XX:+VerifySharedSpaces"]
        return [] if self._list.exists() else [f"-XX:DumpLoadedClassList={listing}"]

    def keep(self, listing: Path) -> None:
        """Keep the list of a broker that has served, if it wrote one."""
        with contextlib.suppress(OSError):
            lines = listing.read_bytes().rpartition(b"\n")[0]  # the last may be half written
            listing.unlink()
            self._folder.mkdir(exist_ok=True)
            with self._lock():
                (partial := self._folder / "partial").write_bytes(lines + b"\n")
                partial.replace(self._list)

    def build(self, guard: Guard) -> None:
        """Build the archive if there is a list for it, unless another process is at it or has failed."""
        log, partial = self._folder / "failed.log", self._folder / "partial"
        if self._archive.exists() or log.exists() or not self._list.exists():
            return
        with contextlib.suppress(OSError), self._lock():
            if self._archive.exists():
                return
            dump = [
                "-Xshare:dump",
                f"-XX:SharedClassListFile={self._list}",
                f"-XX:SharedArchiveFile={partial}",
            ]
            command = [
                self._java,
                "-Xmx768m",
                "-XX:-UsePerfData",
                *dump,
                "-cp",
                self._jars / "*",
            ]
            process = guard.spawn(command, output := self._folder / "build.log")
            try:
                process.wait(_BUILD_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
            if process.wait() == 0:
                partial.replace(self._archive)
            else:
                output.replace(log)

    def _lock(self) -> contextlib.AbstractContextManager[object]:
        """Raises an OSError if another process holds it."""
        import filelock

        return filelock.FileLock(self._folder / "lock", blocking=False)


class ArchivedKafka(LocalKafka):
    """A local Kafka that uses the archive."""

    _archive = None

    def __exit__(self, *failure):
        if self._archive:
            self._archive.keep(self._listing(0))
        super().__exit__(*failure)

    def _format(self):
        jars = runtime.jars_folder()
        if self._class_path[0] == jars / "*":  # an archive serves only a class path that starts as its own
            self._archive = ClassArchive(self._runtime, jars)
            self._archive.build(self._guard)
        super()._format()

    def _java(self, node, options, program):
        own = self._archive.options(self._listing(node)) if self._archive else ()
        return super()._java(node, [*options, *own], program)

    def _listing(self, node):
        return self._folder(node) / "classes.lst"
