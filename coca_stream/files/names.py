"""What the names of columns say: which are the same, and which are a latitude and a longitude."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

INDEXED = re.compile(r"(.+)\[(\d{1,4})\]")
"""One number of a cell that holds several."""

# A latitude's words, then a longitude's. They may stand anywhere in two names that are otherwise equal.
_SURE = (
    "lat lati latd latitude latitud latitudine lattitude latitute breitengrad breedtegraad breddegrad "
    "breddgrad leveysaste laiuskraad enlem lintang vido shirota широта 纬度 緯度 위도 अक्षांश ละติจูด ylat",
    "lon lng long longi longd lond longitude longitud longitudine longtitude longitute langengrad "
    "laengengrad lengtegraad lengdegrad længdegrad langdgrad pituusaste pikkuskraad boylam bujur kinhdo "
    "dolgota долгота довгота 经度 経度 經度 경도 देशांतर देशान्तर ลองจิจูด xlon xlng xlong",
)
# Also a thing's width and length, or axes on a plane.
_UNSURE = (
    "y n north northing nord norte breite breedte bredde szerokosc sirka sirina szelesseg platuma "
    "platums πλατος ширина عرض רוחב",
    "x e east easting ost est este lange laenge lengte lengde længde długosc dlugosc delka dlzka duzina "
    "dolzina hosszusag ilguma garums μηκος дължина طول אורך",
)
_OF_THE_EARTH = re.compile("geogr|zemepis|foldrajz|γεωγραφ|географ|خط|קו")
_NO_PLACE = re.compile(r"acc(el\w*|uracy)?|vel(ocity)?|speed|force|err(or)?|g")  # as in lat_accel


class Pair(NamedTuple):
    latitude: int
    longitude: int
    sure: bool  # or else it is a place only under the metric haversine
    rest: str  # of the names


def fold(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def words(name: str) -> str:
    """The name in lower case, with a space for each break in it, as in `storeId` or `store.id`."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[-.]", " ", name))


def names_a_column(name: str, header: Sequence[str]) -> bool:
    folded = set(map(fold, header))
    ends = [indexed[1]] if (indexed := INDEXED.fullmatch(name)) else name.split(":", 1)
    return fold(name) in folded or all(fold(end) in folded for end in ends)


def _letters(name: str) -> str:
    """Without accents, spaces and signs."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name.casefold().replace("đ", "d"))))


def _longest_first(lists: Sequence[str]) -> list[list[str]]:
    return [sorted(map(_letters, it.split()), key=len, reverse=True) for it in lists]


_SURE_WORDS, _UNSURE_WORDS = _longest_first(_SURE), _longest_first(_UNSURE)


def pairs(names: Sequence[str]) -> list[Pair]:
    """The positions of the names that may be a latitude and its longitude."""
    found: dict[tuple[int, int], Pair] = {}
    letters = list(map(_letters, names))
    for lists in (_SURE_WORDS, _UNSURE_WORDS):
        latitudes, longitudes = (_by_rest(it, letters) for it in lists)
        for rest in filter(longitudes.__contains__, latitudes):
            sure = lists is _SURE_WORDS or bool(_OF_THE_EARTH.search(rest))
            for both in zip(latitudes[rest], longitudes[rest], strict=False):
                if both[0] != both[1]:
                    found.setdefault(both, Pair(*both, sure and not _NO_PLACE.fullmatch(rest), rest))
    # Names that differ in more, such as "Latitude (N)" and "Longitude (E)", pair up if they are alone.
    left = set(range(len(names))) - {i for pair in found.values() if pair.sure or pair.rest for i in pair[:2]}
    parts = {i: list(map(_letters, re.split(r"[\s(\[/]+", words(names[i])))) for i in sorted(left)}
    alone = [[i for i in parts if not known.isdisjoint(parts[i])] for known in map(set, _SURE_WORDS)]
    if len(alone[0]) == len(alone[1]) == 1 and alone[0] != alone[1]:
        found[alone[0][0], alone[1][0]] = Pair(alone[0][0], alone[1][0], True, "")
    return sorted(found.values())


def _by_rest(known: list[str], names: Sequence[str]) -> dict[str, list[int]]:
    found = defaultdict(list)
    for word in known:
        for column in [i for i, name in enumerate(names) if word in name]:
            for rest in {
                "".join(names[column].partition(word)[::2]),
                "".join(names[column].rpartition(word)[::2]),
            }:
                found[rest].append(column)
    return found


def is_place(names: Sequence[str]) -> bool:
    """Whether these are the names of a latitude and a longitude, in that order."""
    return len(names) == 2 and any(pair.sure and pair.latitude == 0 for pair in pairs(names))


def latitude_first(name: str) -> bool | None:
    """The order that a name such as `lon_lat` gives to the two numbers under it, if any."""
    latitude, longitude = (re.search("|".join(known), _letters(name)) for known in _SURE_WORDS)
    return latitude.start() < longitude.start() if latitude and longitude else None
