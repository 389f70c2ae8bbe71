"""Plain tables for a terminal."""

from collections.abc import Iterator, Sequence

_WIDEST_NAME = 40


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The first column is set to the left, the others to the right. rich's tables are too slow here."""
    from rich.cells import cell_len

    if not rows:
        return
    lines = [header, *rows]
    first, *widths = (min(max(map(cell_len, column)), _WIDEST_NAME) for column in zip(*lines, strict=True))
    yield ""
    for name, *cells in lines:
        yield "  ".join([name + " " * (first - cell_len(name)), *map(str.rjust, cells, widths)])
