"""The work of `coca-stream cluster`: it checks what it can, decides the rows, and saves the state last."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from coca_stream.cli.cluster_summary import summarise
from coca_stream.cli.console import counted, data_output, may_be_on_screen, progress, say
from coca_stream.cli.file_options import for_model, is_typed
from coca_stream.cli.interrupts import interruptible
from coca_stream.cli.options import with_site_files
from coca_stream.cli.terminal import printable
from coca_stream.errors import InputError, SettingsError
from coca_stream.files.reader import PointReader
from coca_stream.files.source import STANDARD_INPUT
from coca_stream.files.table import ReadOptions
from coca_stream.offline.centers import CenterTable
from coca_stream.offline.decisions import decisions, details
from coca_stream.offline.output import CsvWriter
from coca_stream.offline.plots.figures import check_target
from coca_stream.offline.plots.scene import Scene
from coca_stream.offline.replay import Replay, require_times
from coca_stream.offline.tables import Write, check_table, is_geojson, table_writer, write_table
from coca_stream.offline.targets import Named, check_apart, check_writable
from coca_stream.settings import ModelSettings, Sources
from coca_stream.settings.advice import preset_advice


@dataclass(frozen=True)
class Wanted:
    """The flags that say what to write."""

    output: Path | None = None
    keep_columns: bool = False
    centers_output: Sequence[Path] = ()
    exact_text: bool = False
    plot: Path | None = None
    state: Path | None = None
    state_output: Path | None = None

    @property
    def new_state(self) -> Path | None:
        return self.state_output or self.state

    @property
    def _state_flag(self) -> str:
        return "--state-output" if self.state_output else "--state"

    def check(self, file: str, settings: Sources) -> None:
        if self.output:
            check_table(self.output, "--output")
        for path in self.centers_output:
            check_table(path, "--centers-output", geojson=True)
        if self.plot:
            check_target(self.plot)
        if self.new_state:
            check_writable(self.new_state, self._state_flag)
        self.check_apart(file, settings)

    def check_apart(self, file: str, settings: Sources) -> None:
        inputs: list[Named] = [
            ("the input", sys.stdin if file == STANDARD_INPUT else Path(file)),
            *(("a file of settings or sites", path) for path in settings.files),
            ("the file of --state", None if self.state == self.new_state else self.state),
        ]
        outputs: list[Named] = [
            ("standard output", None if self.output else sys.stdout),
            (self._state_flag, self.new_state),
            ("--output", self.output),
            *(("--centers-output", path) for path in self.centers_output),
            ("--plot", self.plot),
        ]
        check_apart(inputs, outputs)


def cluster(file: str, reading: ReadOptions, settings: Sources, wanted: Wanted) -> None:
    wanted.check(file, settings)
    with interruptible(), ExitStack() as stack:
        _Run(file, reading, settings, wanted, stack).finish()


class _Run:
    def __init__(self, file: str, reading: ReadOptions, settings: Sources, wanted: Wanted, stack: ExitStack):
        self._file, self._wanted, self._state = file, wanted, None
        if wanted.new_state:
            from coca_stream.cli.cluster_state import StateFile

            self._state = StateFile(wanted.state, wanted.new_state, file, stack)
            reading, settings = self._state.reading(reading), self._state.settings(settings)
        settings = with_site_files(settings, reading)
        wanted.check_apart(file, settings)  # from the files of sites too
        self._model = model = settings.build(ModelSettings)
        self._reading = for_model(reading, model)
        require_times(model, reading)
        if advice := preset_advice(model):
            say(f"warning: {advice}.")
        rows = self._state.rows if self._state else 0
        self._reader = PointReader(
            file, self._reading, notify=say, keep_cells=wanted.keep_columns, rows_before=rows
        )
        if saved := self._state and self._state.saved:
            self._centers, self._replay = saved.centers, saved.replay(model)
        else:
            listed = wanted.keep_columns or wanted.centers_output or wanted.plot or self._state
            self._centers = CenterTable(model)
            self._replay = Replay(model, self._centers if listed else None)
        self._scene = Scene([], settings=model, table=self._centers)
        self._written = self._decided = 0  # rows, with the skipped ones and without

    def finish(self) -> None:
        wanted, replay = self._wanted, self._replay
        try:
            self._decide()
        except InputError as error:
            if self._written:
                raise InputError(f"{error}\n{self._what_is_left()}") from None
            raise
        except KeyboardInterrupt:
            lost = f"{wanted.output} was not written." if wanted.output else "The output is incomplete."
            say(f"Interrupted. {lost}")
            raise
        summarise(replay, self._reader, self._model)
        if any(own.centers for own in self._model.named_streams.values()) and not wanted.keep_columns:
            say("center_id is a number from 0. For the given centers' names, give --keep-columns.")
        if wanted.output:
            say(f"Wrote {wanted.output}.")
        for path in wanted.centers_output:
            self._write_centers(path)
        if wanted.plot:
            self._draw(wanted.plot)
        # Whoever mends a bad row and runs the file again must not find its other rows in the state.
        if replay.invalid and not (self._reading.skip_bad_rows and replay.invalid < self._decided):
            if self._state:
                say("The state was not saved. Mend those rows and run this again, or give --skip-bad-rows.")
            sys.exit(1)
        if self._state:
            self._state.save(replay, self._centers, self._reader, self._reading)

    def _decide(self) -> None:
        wanted, reader, replay = self._wanted, self._reader, self._replay
        with self._output() as (write, bar), progress("Clustering", bar=bar) as advance:
            for points in reader:
                if not self._written:
                    self._check_coordinates()
                outcomes = replay.decide(points)
                columns = decisions(points, outcomes)
                if wanted.keep_columns:
                    columns |= details(points, outcomes, self._centers.names, reader.column_names)
                write(columns)
                if wanted.plot:
                    self._scene.add(points, outcomes, replay.clock)
                self._written, self._decided = reader.rows, self._decided + len(points)
                advance(reader.progress, counted(self._written, "point"))

    @contextmanager
    def _output(self) -> Iterator[tuple[Write, bool]]:
        """What takes the decisions, and whether a bar can be drawn with no rows under it."""
        exact, typed = self._wanted.exact_text, is_typed(self._file)
        if self._wanted.output:
            with table_writer(self._wanted.output, exact=exact) as write:
                yield write, not typed
        else:
            with data_output() as output:
                writer = CsvWriter(output, printable if output.isatty() else None, exact=exact)
                yield writer.write, not (typed or may_be_on_screen(output))

    def _what_is_left(self) -> str:
        kept = " The state is as it was." if self._state else ""
        if self._wanted.output:
            return f"{self._wanted.output} was not written.{kept}"
        return f"The output holds only the first {counted(self._written, 'row')}.{kept}"

    def _check_coordinates(self) -> None:
        """Once the file's first rows have shown what they are."""
        if self._state:
            self._state.check_coordinates(self._reader)
        if any(map(is_geojson, self._wanted.centers_output)) and not self._reader.is_places:
            raise SettingsError(
                "--centers-output: GeoJSON holds only places, and these coordinates are not known to be a "
                "latitude and a longitude. If they are, give --metric haversine; if not, write a table."
            )

    def _write_centers(self, path: Path) -> None:
        reader = self._reader
        headings = self._centers.headings(reader.coordinate_names, places=reader.is_places)
        place = (headings[0], headings[1]) if reader.is_places and len(headings) == 2 else None
        write_table(path, self._centers.columns(headings), exact=self._wanted.exact_text, place=place)
        say(f"Wrote {counted(len(self._centers.rows), 'center')} to {path}.")

    def _draw(self, path: Path) -> None:
        if not self._scene.panels:
            say(f"{path} was not drawn, as there is no new point to show.")
            return
        from coca_stream.offline.plots.cluster_plot import plot_scene

        streams = max(self._replay.summary().streams, len(self._scene.panels))
        names, occupancy = self._reader.coordinate_names, self._replay.occupancy
        plot_scene(path, self._scene, self._model, names, streams, occupancy)
        say(f"Drew {path}.")
