"""Seeds and settings for what other writers send: JSON, keys and geometries."""

import json
import struct

from tests.support import avro

SETTINGS = [
    {},
    {"id_field": "n", "coordinate_fields": ["at.lat", "at.lon"], "release_when": "done=true,7,yes"},
    {"coordinate_fields": ["coordinates[1]", "coordinates[0]"], "weight_field": "items[0].kg"},
    {"coordinate_fields": ["geometry"]},
]
NEIGHBOUR = b'{"type":"coca_stream.Point","id":"neighbour","coordinates":[3,4]}'
WKB = struct.pack("<BIidd", 1, 0x20000001, 4326, 10.75, 59.91)
_ROW = {"n": 5, "at": {"lat": 1.5, "lon": -2e-3}, "done": False, "STREAM": None}
_DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
RECORDS = [
    json.dumps(each).encode()
    for each in (
        avro.point("é€😀", [1.5, -2], 'n"\\', 300),
        {
            "id": 7,
            "coordinates": [1, 2, 3],
            "items": [{"kg": 2}, [None]],
            "type": "order",
            "__deleted": "false",
        },
        _ROW,
        {"before": None, "after": _ROW, "op": "c"},
        {"before": _ROW, "after": None, "op": "d"},
        {"type": "coca_stream.Release", "id": "a", "stream": "s"},
        {
            "type": "coca_stream.CenterCommand",
            "action": "add",
            "name": "n",
            "coordinates": [1],
            "capacity": 2,
        },
        {"id": "g", "geometry": {"type": "Point", "coordinates": [1, 2]}},
        {
            "id": "g",
            "geometry": '{"type":"Point","coordinates":[1,2],"crs":{"properties":{"name":"EPSG:1"}}}',
        },
        {"id": "g", "geometry": {"wkb": WKB.hex(), "srid": 4326}},
        {"id": {"scale": 1, "value": "BQ=="}, "coordinates": ["1.5"], "weight": 2.0},
        {
            "schema": {
                "type": "struct",
                "fields": [{"field": "coordinates", "type": "array", "items": _DECIMAL}],
            },
            "payload": {"id": "c", "coordinates": ["BQ==", "/w=="]},
        },
    )
]
KEY = avro.record("Key", region="string", n="long")
_KEY = {"region": "a|b", "n": 7}
KEYS = [b"text", b'"a"', bytes(range(128, 144)), bytes(8), json.dumps(_KEY).encode()]
KEYS += [avro.bare(_KEY, KEY), avro.single_object(_KEY, KEY), avro.confluent(1, _KEY, KEY)]
GEOMETRIES = [WKB, WKB.hex().encode(), struct.pack(">BI4d", 0, 3001, 1, 2, 3, 4), b"SRID=1;POINT Z (1 2 3)"]
