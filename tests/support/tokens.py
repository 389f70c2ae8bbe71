"""Sources of the unsigned tokens that a broker's default OAUTHBEARER validator accepts."""

import base64
import json
import time


def _part(fields):
    return base64.urlsafe_b64encode(json.dumps(fields).encode()).decode().rstrip("=")


HEADER = _part({"alg": "none"})


def issue(_config, seconds=600):
    expiry = time.time() + seconds
    return f"{HEADER}.{_part({'sub': 'coca', 'exp': expiry})}.", expiry


def in_milliseconds(config):
    token, expiry = issue(config)
    return token, 1000 * expiry
