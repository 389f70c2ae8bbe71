"""How `serve` is to run, and whether that is safe."""

import ipaddress
import re
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from coca_stream.errors import CocaError, SettingsError
from coca_stream.extras import how_to_get

KEEP = 20_000_000
TOKEN_VARIABLE = "COCA_SERVE_TOKEN"


def require_extra() -> None:
    if missing := [name for name in ("starlette", "uvicorn", "plotly") if find_spec(name) is None]:
        raise CocaError(f"`serve` needs {' and '.join(missing)}. {how_to_get('web')}")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Options:
    """Raises `SettingsError`."""

    port: int
    host: str = "127.0.0.1"
    index: Path | None = None
    keep: int = KEEP
    allowed_hosts: tuple[str, ...] = ()
    token: str | None = field(default=None, repr=False)
    behind_proxy: bool = False
    tiles: str | None = field(default=None, repr=False)
    tiles_credit: str | None = None

    def __post_init__(self) -> None:
        if self.token is not None and not re.fullmatch(r"[!-~]{16,1024}", self.token):
            raise SettingsError("the token should be 16 to 1,024 printable ASCII characters, with no space")
        if not (is_loopback(self.host) or self.token or self.behind_proxy):
            raise SettingsError(
                f"host: others can reach {self.host!r}, and would see every id and place. Give a token in "
                f"{TOKEN_VARIABLE} or --token-file, or --behind-proxy if a proxy lets only your users in"
            )
        for name in self.allowed_hosts:
            if not re.fullmatch(r"[A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\]", name):
                raise SettingsError(
                    f"allowed-host: give a name with no scheme, port or wildcard, not {name!r}"
                )
