"""A day of orders in the demo's town, and the depots that take them."""

import json

import numpy as np
from numpy.typing import NDArray

from coca_stream.local.demo import town

MINUTES = 24 * 60
HOLD_MINUTES = 30
ORDERS = 24_000

# Name, x, y and capacity.
DEPOTS = (
    ("Old Town", 18.0, 7.5, 80),
    ("Market Hall", 16.2, 8.6, 60),
    ("Cathedral", 19.6, 8.9, 60),
    ("Central Station", 19.9, 6.2, 60),
    ("Riverside", 16.6, 5.7, 60),
    ("University", 17.8, 10.7, 40),
    ("Gasworks", 14.0, 7.0, 30),
    ("Stadium", 22.3, 7.6, 30),
    ("Fairground", 18.4, 3.7, 30),
    ("West End", 5.6, 9.6, 90),
    ("Orchard", 3.6, 10.6, 50),
    ("Brewery", 7.4, 10.8, 50),
    ("Mill Lane", 4.6, 7.6, 50),
    ("Harbour", 29.5, 4.4, 90),
    ("Fish Market", 27.4, 5.3, 50),
    ("Shipyard", 31.6, 5.4, 50),
    ("Lighthouse", 30.2, 2.2, 50),
    ("Ferry", 27.6, 2.7, 30),
    ("Southfield", 8.6, 3.9, 80),
    ("Airport", 10.7, 2.8, 80),
    ("Hillside", 25.2, 11.4, 60),
    ("Hospital", 26.9, 10.4, 60),
    ("Lakeside", 32.5, 11.0, 90),
)
# A depot takes no orders between these minutes of each day.
BREAK = ("Brewery", 12 * 60, 15 * 60)

# The hour, spread and share of the orders: breakfast, lunch, the afternoon and dinner.
_RUSHES = np.array([(8.5, 1.2, 0.13), (12.5, 0.9, 0.22), (15.0, 4.5, 0.35), (19.0, 1.2, 0.30)])


def settings() -> str:
    """The service's settings, as TOML."""
    depots = (
        f"{{ id = {json.dumps(name)}, coordinates = [{x}, {y}], capacity = {n} }}" for name, x, y, n in DEPOTS
    )
    lines = (
        f"k = {len(DEPOTS)}",
        f"capacity = {max(depot[3] for depot in DEPOTS)}",
        f"centers = [{', '.join(depots)}]",
        f"max_centers = {len(DEPOTS)}",
        "max_distance = 4",
        f'hold_for = "{HOLD_MINUTES}m"',
        "center_commands = true",
    )
    return "\n".join(lines)


def orders() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The minute of each order, rising, and where it comes from. The same in every run."""
    random = np.random.default_rng(1)
    rush = _RUSHES[random.choice(len(_RUSHES), ORDERS, p=_RUSHES[:, 2])]
    return np.sort(60 * random.normal(rush[:, 0], rush[:, 1]) % MINUTES), town.orders(ORDERS)
