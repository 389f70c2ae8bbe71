"""The user's function that fetches OAUTHBEARER tokens."""

import pkgutil
import time
from collections.abc import Callable, Mapping
from typing import Any

from coca_stream.errors import SettingsError

_YEAR = 366 * 86_400


class TokenSource:
    """Calls `oauth_cb`, and keeps the cause of its failure, which confluent-kafka drops."""

    def __init__(self, function: Callable[..., Any] | str) -> None:
        self._function = _load(function) if isinstance(function, str) else function
        self.failure = ""

    def __call__(self, config: str | None) -> tuple[Any, ...]:
        try:
            token = _checked(self._function(config))
        except Exception as error:
            self.failure = f"oauth_cb failed with {type(error).__name__}: {error}"
            raise
        self.failure = ""
        return token


def token_source(properties: Mapping[str, Any]) -> TokenSource | None:
    """Raises `SettingsError` where the client would wait for a token that cannot come."""

    def has(key: str, start: str | tuple[str, ...]) -> bool:
        return str(properties.get(key, "")).lower().startswith(start)

    bearer = has("sasl.mechanism", "oauthbearer") or has("sasl.mechanisms", "oauthbearer")
    wanted = bearer and has("security.protocol", "sasl")
    if "oauth_cb" in properties:
        if not wanted:
            raise SettingsError(
                "kafka: oauth_cb needs security.protocol=sasl_ssl and sasl.mechanism=OAUTHBEARER"
            )
        return TokenSource(properties["oauth_cb"])
    built_in = has("sasl.oauthbearer.method", "oidc") or has(
        "enable.sasl.oauthbearer.unsecure.jwt", ("t", "1")
    )
    if wanted and not built_in:
        raise SettingsError(
            "kafka: sasl.mechanism=OAUTHBEARER needs a source of tokens: oauth_cb=module:function, or "
            "sasl.oauthbearer.method=oidc"
        )
    return None


def _load(name: str) -> Callable[..., Any]:
    module, _, attribute = name.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *attribute.split("."))):
        raise SettingsError("kafka: oauth_cb should be module:function")  # unquoted, as it may be a token
    try:
        function: Callable[..., Any] = pkgutil.resolve_name(name)
    except Exception as error:  # importing runs the user's code
        raise SettingsError(
            f"kafka: oauth_cb: cannot load {name}: {type(error).__name__}: {error}. "
            "The module must be installed, or on PYTHONPATH"
        ) from None
    if not callable(function):
        raise SettingsError(f"kafka: oauth_cb: {name} is not a function")
    return function


def _checked(answer: Any) -> tuple[Any, ...]:
    match answer:
        case (str(), int() | float() as expiry, *_):
            # Taken for seconds, AWS's milliseconds would mean that the token is never renewed.
            if not 0 < expiry - time.time() < 100 * _YEAR:
                raise ValueError(f"the expiry should be a time to come, in seconds since 1970, not {expiry}")
            return tuple(answer)
    raise TypeError("it should return (token, expiry)")
