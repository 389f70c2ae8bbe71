"""Each recipe, on invented rows in its publisher's layout."""

import io

from benchmarks.prepare_data import RECIPES


def prepared(name, *lines):
    return [",".join(map(str, row)) for row in RECIPES[name](io.StringIO("\n".join(lines) + "\n\n"))][1:]


def test_adult_is_z_scored_then_scaled_to_length_one():
    line = "{}, a, {}, b, {}, c, d, e, f, {}, {}, 0, {}, g, h"
    rows = prepared("adult", line.format(20, 1, 9, "Female", 0, 50), line.format(60, 7, 3, "Male", 5, 10))
    assert rows == [
        "-0.44721,0.44721,-0.44721,0.44721,-0.44721,1",
        "0.44721,-0.44721,0.44721,-0.44721,0.44721,0",
    ]


def test_bank_and_diabetes_are_grouped_by_type_without_the_unknown():
    head = "age;marital;duration;campaign;cons.price.idx;euribor3m;nr.employed"
    rows = prepared("bank", head, '2;"single";2;2;2;2;2', '9;"unknown";9;9;9;9;9', '1;"married";1;1;1;1;1')
    assert rows == ["-0.40825," * 6 + "1", "0.40825," * 6 + "2"]
    lines = "gender,age,time_in_hospital", "Male,[90-100),1", "Unknown/Invalid,[0-10),9", "Female,[0-10),3"
    assert prepared("diabetes", *lines) == ["-0.70711,0.70711,1", "0.70711,-0.70711,0"]


def test_places_are_in_time_order_with_ties_in_the_files():
    lines = "Date/Time,Lat,Lon", "4/7/2014 10:00:00,1,2", "4/8/2014 0:00:00,3,4", "4/7/2014 9:05:00,5,6"
    assert prepared("uber", *lines) == ["2014-04-07T09:05,5,6", "2014-04-07T10:00,1,2"]
    lines = "storenum,LAT,LON,MONTH,DAY,YEAR", "8,1,2,10,1,1967", "7,3,4,10,1,1967", "9,5,6,9,1,1967"
    assert prepared("walmart", *lines) == ["1967-09-01,9,5,6", "1967-10-01,8,1,2", "1967-10-01,7,3,4"]


def test_digits_get_a_header():
    assert prepared("optdigits", "0," * 64 + "7") == ["0," * 64 + "7"]
