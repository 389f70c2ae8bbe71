"""Figures in which users' text stays text, and their way into a file. Needs the `plot` extra."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coca_stream.errors import CocaError, SettingsError
from coca_stream.extras import how_to_get
from coca_stream.offline.targets import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
INK = "#1b1f27"

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # or "$5 to $6" would be a formula
    "svg.fonttype": "none",
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a909c",
    "xtick.color": "#5b616d",
    "ytick.color": "#5b616d",
    "legend.frameon": False,
}
_OTHER_SCRIPTS = (
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
    "WenQuanYi Zen Hei",
)


def check_target(path: Path) -> None:
    """Refuse now what would otherwise fail after all the work."""
    if path.suffix.lower() not in FORMATS:
        raise SettingsError(f"--plot: the file's name should end in one of {', '.join(FORMATS)}")
    check_writable(path, "--plot")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise CocaError(f"--plot needs matplotlib. {how_to_get('plot')}") from None


def label(text: str, most: int = 40) -> str:
    """A user's text for a title: on one line, short, and without the control characters that break SVG."""
    visible = "".join(character if character.isprintable() else "\ufffd" for character in text)
    return visible if len(visible) <= most else visible[: most - 1] + "…"


@contextmanager
def figure(path: Path, width: float, height: float) -> Iterator["Figure"]:
    """A figure of so many inches, which is saved at the end. No window is ever opened."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from matplotlib import font_manager, style
    from matplotlib.figure import Figure

    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed), "sans-serif"]
    with style.context(["default", _STYLE | {"font.family": fonts}]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of a character that no font has, say
        drawn = Figure(figsize=(width, height), layout="constrained")
        yield drawn
        with replacing(path) as file:
            drawn.savefig(file, format=path.suffix[1:].lower(), dpi=140)
