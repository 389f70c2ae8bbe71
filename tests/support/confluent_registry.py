"""A stand-in for the reads of Confluent's registry, with its contexts, and a follower that may lag."""

import json
import time
import uuid
from urllib.parse import parse_qs, unquote, urlsplit

_NOT_FOUND = 404, {"error_code": 40403, "message": "Schema not found"}


def _split(subject):
    return subject.split(":", 2)[1:] if subject.startswith(":.") else [".", subject]


class ConfluentRegistry:
    """An `answer` for a `Gateway`. A name that has no context is looked for in the default one first."""

    def __init__(self, clock=time.monotonic):
        self._versions, self._clock = [], clock

    def add(self, subject, schema_id, schema, *references, lag=0):
        """A reference is (name, subject, version). It is denied for `lag` seconds from the first question."""
        version = 1 + sum(each["subject"] == subject for each in self._versions)
        listed = [dict(zip(("name", "subject", "version"), each, strict=True)) for each in references]
        body = {"schema": json.dumps(schema), "references": listed}
        self._versions.append(
            {"subject": subject, "version": version, "id": schema_id, "body": body, "lag": lag}
            | {"guid": str(guid := uuid.UUID(int=len(self._versions)))}
        )
        return guid

    def __call__(self, _method, path, _body):
        url = urlsplit(path)
        match list(map(unquote, url.path.split("/")[1:])):
            case ["schemas", "ids", number, *rest]:
                found = [each for each in self._versions if str(each["id"]) == number]
                subject = parse_qs(url.query).get("subject", [""])[0]
                found = _under(subject, found) or [each for each in found if each["subject"][0] != ":"]
            case ["schemas", "guids", guid, *rest]:
                found = [each for each in self._versions if each["guid"] == guid]
            case ["subjects", subject, "versions", number]:
                found, rest = _under(subject, self._versions), ["version"]
                found = (
                    found[-1:] if number == "latest" else [e for e in found if e["version"] == int(number)]
                )
        if not found:
            return _NOT_FOUND
        first, now = found[0], self._clock()
        if now < first.setdefault("known_at", now + first["lag"]):
            return _NOT_FOUND
        place = {key: first[key] for key in ("subject", "version")}
        return 200, {
            "": first["body"],
            "version": first["body"] | place | {"id": first["id"]},
            "versions": [place],
            "ids": [{"context": _split(first["subject"])[0], "id": first["id"]}],
        }["".join(rest)]


def _under(subject, versions):
    exact = [each for each in versions if _split(each["subject"]) == _split(subject)]
    return exact or [each for each in versions if _split(each["subject"])[1] == subject]
