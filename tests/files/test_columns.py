import pytest

from coca_stream.errors import SettingsError


@pytest.mark.parametrize(
    "name", ["id", "ID", "store_id", "storeId", "Unnamed: 0", "weight", "Demand", "stream"]
)
def test_an_id_or_a_weight_is_never_taken_for_a_coordinate(read, name):
    result = read(f"{name},x,y\n10,1,2\n11,3,4\n")
    assert (result.ids, result.points, result.weights) == (["1", "2"], [[1, 2], [3, 4]], [1, 1])
    assert f"Coordinates: 'x', 'y'. Left out: {name!r}." in result.notes


@pytest.mark.parametrize("name", ["label", "Class", "date", "order_date", "timestamp", "createdAt"])
def test_a_label_or_a_time_is_a_coordinate_only_on_request(read, name):
    assert read(f"x,{name}\n1,45322\n").points == [[1]]
    assert read(f"x,{name}\n1,45322\n", columns=("x", name)).points == [[1, 45322]]


def test_the_columns_given_a_role_are_no_coordinates(read):
    result = read("a,b,c,d\n1,2,3,4\n", id_column="a", weight_column="c", stream_column="d")
    assert result[:4] == (["1"], ["4"], [[2]], [3])


@pytest.mark.parametrize(("name", "flag"), [("id", "--id-column"), ("Demand", "--weight-column")])
def test_an_unused_id_or_weight_is_pointed_out(read, name, flag):
    assert f"Give {flag}" in read(f"{name},x\n5,1\n", columns=("x",)).notes


def test_names_that_only_resemble_an_id_are_coordinates(read):
    assert read("humid,nr.employed,cons.price.idx,time_in_hospital\n1,2,3,4\n").points == [[1, 2, 3, 4]]


def test_text_dates_and_codes_are_left_out(read):
    assert read("day,zip,x,name\n31.01.2024,01067,1.5,a\n2024-02-01,80331,2,7up\n").points == [[1.5], [2]]


def test_a_place_is_latitude_then_longitude(read):
    assert read("store,Longitude,Latitude\n1,-94.5,36.25\n").points == [[36.25, -94.5]]


def test_a_place_that_is_asked_for_backwards_is_kept_with_a_warning(read):
    backwards = read("lat,lon\n40,-73\n", columns=("lon", "lat"))
    assert (backwards.points, "takes the latitude first" in backwards.notes) == ([[-73, 40]], True)
    assert read("lat,lon\n40,-73\n", columns=("lat", "lon")).notes == ""


@pytest.mark.parametrize(
    ("columns", "point"),
    [(("c", "a"), [3, 1]), (("2",), [2]), (("b:d",), [2, 3, 4]), (("1:2", "d"), [1, 2, 4]), (("D",), [4])],
)
def test_columns_by_name_number_or_range(read, columns, point):
    assert read("a,b,c,d\n1,2,3,4\n", columns=columns).points == [point]


def test_an_exact_name_beats_one_in_another_case(read):
    assert read("x,X\n1,2\n", columns=("X",)).points == [[2]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("lat,lon\n1,2\n", {"columns": ("lat", "long")}, "no column 'long' (--columns). Did you mean 'lon'?"),
        ("1,2\n", {"id_column": "id"}, "no header, so give columns by number, from 1 to 2"),
        ("x,x\n1,2\n", {"columns": ("x",)}, "columns 1 and 2 are each named 'x'"),
        ("x,y\n1,2\n", {"columns": ("y:x",)}, "runs backwards"),
        ("id,x\n,2\n", {"id_column": "id"}, "line 2, column 'id': the cell is empty"),
        ("s,x\n ,2\n", {"stream_column": "s"}, "line 2, column 's': the cell is empty"),
        ("w,x\n2.5,2\n", {"weight_column": "w"}, "line 2, column 'w': the weight '2.5' is not whole"),
        ("w,x\n0,2\n", {"weight_column": "w"}, "the weight '0' is not from 1"),
        ("w,x\n1e30,2\n", {"weight_column": "w"}, "the weight '1e30' is not from 1"),
    ],
)
def test_a_bad_column_is_named(refusal, text, options, message):
    assert message in refusal(text, **options)


@pytest.mark.parametrize("options", [{"columns": ("x", "X")}, {"columns": ("x", "y"), "weight_column": "y"}])
def test_a_column_has_one_job(read, options):
    with pytest.raises(SettingsError, match="--columns"):
        read("x,y\n1,2\n", **options)


def test_the_limits_hold_on_both_sides(read, refusal):
    assert read(f"id,x\n{'é' * 512},1e100\n", id_column="id")[:3] == (["é" * 512], ["default"], [[1e100]])
    assert "has 1,025 bytes" in refusal(f"id,x\n{'é' * 512}e,1\n", id_column="id")
    assert read(",".join(["1"] * 4096)).points == [[1] * 4096]
    assert "has 4,097 coordinates" in refusal(",".join(["1"] * 4097))
