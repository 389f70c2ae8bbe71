"""The registry's address and properties, from their forms in Confluent's examples to its Python client's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from coca_stream.errors import SettingsError

USER_INFO = "basic.auth.user.info"
_SOURCE = "basic.auth.credentials.source"
_JAVA_PREFIX = "schema.registry."
_WAIT = "not.found.wait.sec"

# The caller retries, and must stay responsive meanwhile.
_DEFAULTS = {"timeout": 3.0, "max.retries": 0, _WAIT: 5.0}
_JAVA_TIMEOUTS = ("http.connect.timeout.ms", "http.read.timeout.ms")
_NUMERIC = re.compile(r"timeout|cache\..*|max\.retries|retries\..*|http\..*\.ms|not\.found\.wait\.sec")
_SECRET = re.compile(r"password|secret|token$|user\.info|proxy$")
_JAVA_STORE = re.compile(r"ssl\.(trust|key)store\..*")
# These steer Confluent's serializers. Here a record is read by its own schema, and events have fixed ones.
_WITHOUT_EFFECT = (
    "avro.use.logical.type.converters",
    "latest.compatibility.strict",
    "normalize.schemas",
    "specific.avro.reader",
    "use.latest.version",
)


@dataclass(frozen=True, repr=False)
class RegistryProperties:
    client: dict[str, Any]  # for confluent-kafka's client. Its "url" holds no credentials, as httpx logs it
    secrets: list[str]
    may_register: bool
    not_found_wait: float


def read_properties(url: str, given: Mapping[str, str], kafka: Mapping[str, str]) -> RegistryProperties:
    """`kafka` has the brokers' properties, whose credentials may be inherited. Raises `SettingsError`."""
    table: dict[str, Any] = {}
    for key, value in given.items():
        if table.setdefault(name := key.removeprefix(_JAVA_PREFIX), value) != value:
            raise _bad(f"{name} and {_JAVA_PREFIX}{name} are one property, and differ")
    table["url"], in_url = _without_credentials(url)
    _settle_credentials(table, in_url, kafka)
    hidden = [value for key, value in table.items() if _SECRET.search(key)]
    secrets = [part for secret in hidden for part in (secret, secret.partition(":")[2]) if part]

    for key in filter(_NUMERIC.fullmatch, table):
        if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", table[key]):
            raise _bad(f"{key} should be a number")
        table[key] = float(table[key])
    if timeouts := [table.pop(key) / 1000 for key in _JAVA_TIMEOUTS if key in table]:
        table.setdefault("timeout", max(timeouts))
    if "proxy.host" in table and "proxy.port" in table:
        table.setdefault("proxy", f"http://{table.pop('proxy.host')}:{table.pop('proxy.port')}")
    if store := next(filter(_JAVA_STORE.fullmatch, table), None):
        raise _bad(
            f"{store} is for Java's key stores. Give PEM files as ssl.ca.location, "
            "ssl.certificate.location and ssl.key.location"
        )
    register = table.pop("auto.register.schemas", "true").lower()
    if register not in ("true", "false"):
        raise _bad("auto.register.schemas should be true or false")
    client = _DEFAULTS | {key: value for key, value in table.items() if key not in _WITHOUT_EFFECT}
    wait = client.pop(_WAIT)
    return RegistryProperties(client, secrets, register == "true", wait)


def refuse_stray_address(given: Mapping[str, object]) -> None:
    """For where schema_registry_url is not set, so that the registry would go unused without a word."""
    for key in given.keys() & {"url", f"{_JAVA_PREFIX}url"}:
        raise _bad(f"{key} is the setting schema_registry_url")


def _settle_credentials(table: dict[str, Any], in_url: str | None, kafka: Mapping[str, str]) -> None:
    source = table.pop(_SOURCE, "").upper()
    if source not in ("", "USER_INFO", "URL", "SASL_INHERIT"):
        raise _bad(f"{_SOURCE} should be USER_INFO, URL or SASL_INHERIT")
    if source == "SASL_INHERIT":
        if not {"sasl.username", "sasl.password"} <= kafka.keys():
            raise _bad(f"{_SOURCE}=SASL_INHERIT needs Kafka's sasl.username and sasl.password")
        table[USER_INFO] = f"{kafka['sasl.username']}:{kafka['sasl.password']}"
    elif in_url is not None:
        if USER_INFO in table:
            raise SettingsError(f"schema_registry_url: holds credentials, and {USER_INFO} is set too")
        table[USER_INFO] = in_url


def _without_credentials(urls: str) -> tuple[str, str | None]:
    """The addresses, which commas separate, and the first one's `user:password`."""
    addresses, credentials = [], []
    for url in re.split(r",(?=\s*https?://)", urls):
        parts = re.fullmatch(r"(https?://)(?:(.*)@)?([^/,\s@][^,\s@]*)", url.strip())
        if parts is None:
            raise SettingsError("schema_registry_url: should be http:// or https://, then a host")
        addresses.append(parts[1] + parts[3])
        credentials.append(parts[2] and unquote(parts[2]))
    return ",".join(addresses), credentials[0]


def _bad(cause: str) -> SettingsError:
    return SettingsError(f"schema_registry: {cause}")
