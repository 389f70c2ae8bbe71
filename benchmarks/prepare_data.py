"""Makes a benchmark's data set from its publisher's file: python -m benchmarks.prepare_data NAME FILE

It writes below COCA_DATA_DIR, and fetches nothing. docs/data.md names the files.
"""

import argparse
import csv
import os
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.data_sets import FILES

_ADULT = {"age": 0, "hours_per_week": 12, "fnlwgt": 2, "education_num": 4, "capital_gain": 10}
_ADULT_SEX = 9
_BANK = ["age", "duration", "campaign", "cons.price.idx", "euribor3m", "nr.employed"]


def as_in_the_paper(names, features, types):
    """Each feature z-scored, each row scaled to length 1, and then its type appended."""
    features = np.array(features, float)
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    features /= np.linalg.norm(features, axis=1, keepdims=True)
    rows = ([*(f"{value:.5f}" for value in row), kind] for row, kind in zip(features, types, strict=True))
    return [[*names, "type"], *rows]


def grouped(rows, column, types):
    """The rows of each type in turn, in the file's order, and their types. Other rows are left out."""
    rows = sorted((row for row in rows if row[column] in types), key=lambda row: [*types].index(row[column]))
    return rows, [types[row[column]] for row in rows]


def adult(file):
    rows = [row for row in csv.reader(file, skipinitialspace=True) if row]
    features = [[row[column] for column in _ADULT.values()] for row in rows]
    return as_in_the_paper(_ADULT, features, [int(row[_ADULT_SEX] == "Female") for row in rows])


def bank(file):
    rows, types = grouped(
        csv.DictReader(file, delimiter=";"), "marital", {"married": 1, "single": 2, "divorced": 3}
    )
    return as_in_the_paper(_BANK, [[row[name] for name in _BANK] for row in rows], types)


def diabetes(file):
    rows, types = grouped(csv.DictReader(file), "gender", {"Female": 1, "Male": 0})
    features = [[row["age"][1:].partition("-")[0], row["time_in_hospital"]] for row in rows]  # "[70-80)"
    return as_in_the_paper(["age", "time_in_hospital"], features, types)


def uber(file):
    times = ((datetime.strptime(row["Date/Time"], "%m/%d/%Y %H:%M:%S"), row) for row in csv.DictReader(file))
    rows = [
        [f"{time:%Y-%m-%dT%H:%M}", row["Lat"], row["Lon"]]
        for time, row in times
        if time < datetime(2014, 4, 8)
    ]
    return [["time", "lat", "lon"], *sorted(rows, key=lambda row: row[0])]


def walmart(file):
    rows = [
        [
            "{}-{:0>2}-{:0>2}".format(row["YEAR"], row["MONTH"], row["DAY"]),
            row["storenum"],
            row["LAT"],
            row["LON"],
        ]
        for row in csv.DictReader(file)
    ]
    return [["date", "storenum", "lat", "lon"], *sorted(rows, key=lambda row: row[0])]


def optdigits(file):
    return [[*(f"f{number}" for number in range(1, 65)), "label"], *filter(None, csv.reader(file))]


RECIPES = {recipe.__name__: recipe for recipe in (adult, bank, diabetes, uber, walmart, optdigits)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=RECIPES)
    parser.add_argument("file", type=Path, help="the publisher's file, unpacked")
    options = parser.parse_args()
    if not (folder := os.environ.get("COCA_DATA_DIR")):
        parser.error("set COCA_DATA_DIR to the folder that is to hold the data sets")
    try:
        with options.file.open(newline="", encoding="utf-8-sig") as file:
            rows = RECIPES[options.name](file)
        if len(rows) < 2:
            raise ValueError("no rows")
    except (OSError, LookupError, ValueError) as error:
        parser.error(f"{options.file} is not the {options.name} file that docs/data.md names: {error!r}")
    path = Path(folder) / FILES[options.name][0]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
    print(f"{path}: {len(rows) - 1:,} rows")


if __name__ == "__main__":
    main()
