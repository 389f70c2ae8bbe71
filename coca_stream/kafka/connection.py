"""Makes Kafka clients from the settings, and explains their errors without quoting a secret."""

import contextlib
import logging
import re
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient
from pydantic import SecretStr

from coca_stream.errors import CocaError, SettingsError
from coca_stream.kafka.listeners import Probe
from coca_stream.kafka.tokens import token_source
from coca_stream.settings import ConnectionSettings
from coca_stream.settings.sources import variables_behind

Client = TypeVar("Client")
Result = TypeVar("Result")

ACL_PAGE = "docs/security.md lists the ACLs"

_SECRET = re.compile(r"password|passphrase|secret|jaas|\.pem$|oauthbearer\.config|user\.info|token$")
_INTERRUPTED = re.compile(  # "Local:" is how librdkafka marks a cause that is no answer from the broker
    r"failed: Local:|transport failure|timed out|disconnected|connection reset|broken pipe|unexpected eof",
    re.I,
)
_CERTIFICATE_ALERT = re.compile(r"alert ((bad |unsupported )?certificate|unknown ca|handshake failure)")
_THIS_MACHINE = re.compile(r"localhost\b|127\.0\.0\.1\b")
_NO_TOKEN = "Failed to acquire SASL OAUTHBEARER token"
_TOO_SOON = "Request not valid in current SASL state"
_NO_KERBEROS = (
    "this build of confluent-kafka has no Kerberos (GSSAPI), which is the default sasl.mechanism. Set the "
    "cluster's mechanism, or install a build that has it, as docs/security.md describes"
)
_DENIED = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "an ACL on a topic",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "an ACL on the consumer group",
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: "Write on the transactional id",
    # This is how an idempotent producer is refused that may write to no topic at all.
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: "Write on the topic",
}
_SILENT = (KafkaError._TIMED_OUT, KafkaError._TRANSPORT, KafkaError._ALL_BROKERS_DOWN)
_REFUSED = (KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED, KafkaError._SSL)

_COMMON = {"client.id": "coca-stream", "reconnect.backoff.max.ms": 1000, "socket.keepalive.enable": True}
_CONSUMER = {"fetch.queue.backoff.ms": 10}
_CONSUMER_FIXED = {"isolation.level": "read_committed", "enable.auto.commit": False}
_PRODUCER_FIXED = {
    "enable.idempotence": True,
    "partitioner": "murmur2_random",
    "allow.auto.create.topics": False,
}


class AccessError(CocaError):
    """Kafka refused the credentials, or an ACL is missing. Waiting does not help."""


class KafkaUnavailable(CocaError):
    """Kafka did not answer, or could not do it now. Waiting may help."""


def code_of(error: KafkaUnavailable) -> int | None:
    """Kafka's error code behind the failure of `Connection.result`."""
    return error.__cause__.args[0].code() if isinstance(error.__cause__, KafkaException) else None


class _Forward(logging.Handler):
    """Passes librdkafka's own lines to the logger "coca_stream.kafka", less any secret."""

    def __init__(self, scrub: Callable[[str], str]) -> None:
        super().__init__()
        self._scrub = scrub

    def emit(self, record: logging.LogRecord) -> None:
        logging.getLogger("coca_stream.kafka").debug("%s", self._scrub(record.getMessage()))


class _Lines(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())


class _Alarm(logging.Handler):
    def __init__(self, ring: Callable[[], None], facility: str = "") -> None:
        super().__init__(logging.INFO)
        self._ring, self._facility = ring, facility

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage().startswith(self._facility):
            self._ring()


class Connection:
    """The clients of one deployment. They report to it, so `check` knows if any was refused."""

    def __init__(self, settings: ConnectionSettings) -> None:
        self.settings = settings
        self.topics = settings.topics
        self.changes = settings.changes  # the topic, which only some deployments have
        self.timeout = settings.broker_timeout
        self._texts = {k: v.get_secret_value() for k, v in settings.kafka.items() if isinstance(v, SecretStr)}
        self._secrets = [value for key, value in self._texts.items() if value and _SECRET.search(key)]
        self._properties: dict[str, Any] = {**settings.kafka, **self._texts}
        self._tokens = token_source(self._properties)
        if self._tokens:
            self._properties["oauth_cb"] = self._tokens
        self._protocol = self.given("security.protocol") or "plaintext"
        self._probe = Probe(settings.bootstrap_servers, self._protocol, min(1, self.timeout / 2))
        self._logger = logging.Logger("librdkafka")
        self._logger.addHandler(_Forward(self.scrub))
        self._refusal: KafkaError | None = None
        self._last_failure = ""
        self._answered = False  # whether a broker has ever let us in
        self._admin: AdminClient | None = None
        self.closing = False  # set it to make other threads give up their admin calls

    def given(self, key: str) -> str:
        """The user's value of a property, in lower case; empty if there is none."""
        return self._texts.get(key, "").strip().lower()

    def producer(
        self,
        properties: Mapping[str, Any] | None = None,
        on_trouble: Callable[[], None] | None = None,
        on_disconnect: Callable[[], None] | None = None,
    ) -> Producer:
        """An idempotent producer with Java's partitioner. The user's properties beat `properties`.

        A poll calls `on_trouble` after a lost connection or a request that timed out, and with it
        `on_disconnect` after the former.
        """
        fixed: dict[str, Any] = dict(_PRODUCER_FIXED)
        if on_trouble:  # librdkafka tells of both in its log alone
            logger = logging.Logger("librdkafka")
            logger.handlers = [*self._logger.handlers, _Alarm(on_trouble)]
            logger.handlers += [_Alarm(on_disconnect, "FAIL")] if on_disconnect else []
            fixed |= {"logger": logger, "log_level": 7, "log.connection.close": True}
        return self._make(Producer, properties or {}, fixed)

    def consumer(self, properties: Mapping[str, Any] | None = None, *, uncommitted: bool = False) -> Consumer:
        """A consumer that commits nothing by itself; by default read_committed, in the service's group."""
        defaults = {**_CONSUMER, "group.id": self.settings.name, **(properties or {})}
        isolation = {"isolation.level": "read_uncommitted"} if uncommitted else {}
        return self._make(Consumer, defaults, _CONSUMER_FIXED | isolation)

    @property
    def admin(self) -> AdminClient:
        if self._admin is None:
            self._admin = self._make(AdminClient, {}, {"allow.auto.create.topics": False})
        return self._admin

    def reach(self, patience: float | None = None) -> int:
        """Wait for a broker, by default up to `broker_timeout`. Returns the number of brokers."""
        cluster = self.admin.describe_cluster(request_timeout=patience or self.timeout)
        return len(self.result(cluster, "reach the cluster").nodes)

    def debug_log(self, context: str) -> str:
        """What librdkafka logs in one of its debug contexts, while a new client reaches the cluster."""
        logger, log = logging.Logger("librdkafka"), _Lines()
        logger.addHandler(log)
        client = self._make(AdminClient, {}, {"debug": context, "logger": logger, "log_level": 7})
        self.result(client.describe_cluster(request_timeout=self.timeout), "reach the cluster")
        client.poll(0)
        return "\n".join(log.lines)

    def result(self, future: "Future[Result]", doing: str) -> Result:
        """Wait for an admin call, giving up at once if the credentials are refused."""
        deadline = time.monotonic() + self.timeout + 1
        while not wait([future], timeout=0.1).done:
            self.check()
            if self.closing or time.monotonic() > deadline:
                raise self.explain(KafkaError(KafkaError._TIMED_OUT), doing)
            # librdkafka sends a call to the broker that was last named as the controller. If that one is
            # gone, it reconnects in a tight loop until new metadata names another, but asks for none.
            if self._answered:
                with contextlib.suppress(KafkaException):
                    self.admin.list_topics(self.topics.points, timeout=0.2)
            else:
                self._probe.still_unanswered()
        try:
            answer = future.result()
        except KafkaException as failure:
            raise self.explain(failure, doing) from failure
        self._answered, self._last_failure = True, ""
        return answer

    def check(self) -> None:
        """Raise `AccessError` if a broker has refused us. A client reports that only when it is polled."""
        if self._admin is not None:
            self._admin.poll(0)
        if self._refusal is not None:
            raise self.explain(self._refusal, "connect")
        if mismatch := self._mismatch():
            raise mismatch

    def explain(self, failure: KafkaException | KafkaError, doing: str) -> AccessError | KafkaUnavailable:
        """The error to raise where Kafka failed to do `doing`, such as "read coca.points"."""
        error: KafkaError = failure.args[0] if isinstance(failure, KafkaException) else failure
        if error.code() in _DENIED:
            cause = f"{_DENIED[error.code()]} is missing ({self.scrub(error.str())})"
            return AccessError(f"not authorized to {doing}: {cause}. {ACL_PAGE}")
        servers = self.settings.bootstrap_servers
        if refusal := error if self._is_refusal(error) else self._refusal:
            tls = refusal.code() in (KafkaError._SSL, KafkaError._TRANSPORT)
            what = "the TLS handshake" if tls else "authentication"
            return AccessError(
                f"{what} with Kafka at {servers} failed; check the security.protocol, sasl.* and ssl.* "
                f"properties: {self.scrub(refusal.str())}"
            )
        cause = self.scrub(error.str())
        if error.code() in _SILENT:
            if not self._answered:
                self._probe.finish()
            if mismatch := self._mismatch():
                return mismatch
            cause = f"no answer from Kafka at {servers} (bootstrap_servers): {self._last_failure or cause}"
            cause += self._suspicion()
        elif error.code() == KafkaError._BAD_COMPRESSION:
            cause += ". For zstd, give -X receive.message.max.bytes three times the batch's inflated size"
        return KafkaUnavailable(f"cannot {doing}: {cause}")

    def scrub(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "[hidden]")
        return text

    def _mismatch(self) -> AccessError | None:
        if self._answered or not self._probe.spoken or self._protocol in self._probe.spoken:
            return None
        return AccessError(
            f"Kafka at {self.settings.bootstrap_servers} speaks security.protocol="
            f"{' or '.join(sorted(self._probe.spoken))}, but ours is {self._protocol}. Change that "
            "property, or give another listener's port in bootstrap_servers"
        )

    def _suspicion(self) -> str:
        """What may lie behind the brokers' silence."""
        if self._tokens and self._tokens.failure:
            return f". {self.scrub(self._tokens.failure)}"
        if self._answered:
            return ""
        if self._probe.spoken == {self._protocol}:
            return ". A broker is up there; see that its advertised.listeners can be reached from here"
        if not self._last_failure or "Disconnected" in self._last_failure:
            return f". If a broker is up there, its listener may not speak security.protocol={self._protocol}"
        if _THIS_MACHINE.match(self.settings.bootstrap_servers):
            return ". `coca-stream broker` starts a local one"
        return ""

    def _make(
        self, kind: Callable[..., Client], defaults: Mapping[str, Any], fixed: Mapping[str, Any]
    ) -> Client:
        own = {
            "bootstrap.servers": self.settings.bootstrap_servers,
            "error_cb": self._note,
            "logger": self._logger,
        }
        try:
            return kind({**_COMMON, **defaults, **self._properties, **own, **fixed})
        except KafkaException as failure:
            raise self._unmade(failure.args[0]) from None
        except (TypeError, ValueError) as failure:
            raise self._bad_property(str(failure)) from None

    def _unmade(self, error: KafkaError) -> CocaError:
        if self._tokens and error.code() == KafkaError.SASL_AUTHENTICATION_FAILED:
            kind = KafkaUnavailable if self._answered else AccessError  # an issuer that was up may be again
            return kind(
                f"no token for Kafka: {self.scrub(self._tokens.failure or f'oauth_cb: {error.str()}')}"
            )
        if "No provider for SASL mechanism GSSAPI" in error.str() or '"sasl.kerberos.' in error.str():
            return SettingsError(f"kafka: {_NO_KERBEROS}")
        return self._bad_property(error.str())

    def _bad_property(self, cause: str) -> SettingsError:
        named = {key: value for key, value in self._texts.items() if key in re.findall(r"[\w.]*\w", cause)}
        origin = "".join(f" (from {variable})" for variable in variables_behind("kafka", named))
        return SettingsError(f"kafka: {self.scrub(cause)}{origin}")

    def _note(self, error: KafkaError) -> None:
        if callable(users_own := self._properties.get("error_cb")):
            users_own(error)
        if self._is_refusal(error):
            self._refusal = error
        elif error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._last_failure = self.scrub(error.str())

    def _is_refusal(self, error: KafkaError) -> bool:
        text = error.str()
        if error.code() == KafkaError._TRANSPORT:  # in TLS 1.3 our certificate is judged after the handshake
            return bool(_CERTIFICATE_ALERT.search(text))
        if self._answered and _NO_TOKEN in text:  # the token's issuer is down, and librdkafka tries again
            return False
        if self._answered and _TOO_SOON in text:  # a broker allows one re-authentication a second
            return False
        # The same codes come where a broker merely went away during the handshake.
        return error.code() in _REFUSED and not _INTERRUPTED.search(text)
