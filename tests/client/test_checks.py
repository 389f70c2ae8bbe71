import numpy as np
import pytest

from coca_stream import PointProducer, Subscriber
from coca_stream.client.checks import check_points
from coca_stream.errors import SettingsError


def test_a_matrix_and_lists_of_any_length_give_flat_arrays():
    checked = check_points(["a", np.int64(7)], np.array([[1, 2], [3, 4]]).T, "s", None)
    assert (checked.ids, checked.streams) == (["a", "7"], ["s", "s"])
    assert [array.tolist() for array in checked[2:]] == [[0, 2, 4], [1, 3, 2, 4], [1, 1]]

    checked = check_points(range(2), [[1.5], (2, 3, 4)], ["s", "t"], [2.0, 3])
    assert [array.tolist() for array in checked[2:]] == [[0, 1, 4], [1.5, 2, 3, 4], [2, 3]]


def test_no_points_and_points_at_the_limits_pass():
    assert check_points([], [], "s", None).starts.tolist() == [0]
    assert len(check_points(["é" * 512], [[-1e100] * 4096], "é" * 512, [2**53]).coordinates) == 4096


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ids": ["a", ""]}, "the id in row 1 is empty"),
        ({"ids": ["a", None]}, "the id None is neither a string nor an integer"),
        ({"ids": ["a", 1.5]}, "the id 1.5 is neither"),
        ({"ids": "ab"}, "give one id for each point"),
        ({"ids": ["a", "é" * 512 + "e"]}, "has 1,025 bytes"),
        ({"ids": ["a", "\ud800"]}, "is not valid Unicode"),
        ({"ids": ["a"]}, "there are 1 ids, but 2 points"),
        ({"streams": ["s"]}, "there are 2 ids, but 1 streams"),
        ({"streams": "s" * 1025}, "the stream 'sss"),
        ({"points": [[1, 2], [np.nan, 2]]}, "the point 'b' has the coordinate nan"),
        ({"points": [[1, 1.1e100], [1, 2]]}, "the point 'a' has the coordinate 1.1e"),
        ({"points": [[1], []]}, "the point 'b' has 0 coordinates"),
        ({"points": [[1], [0] * 4097]}, "the point 'b' has 4,097 coordinates"),
        ({"points": [["1"], [2]]}, "coordinates must be real numbers"),
        ({"points": [1, 2]}, "a point is a flat list of coordinates"),
        ({"weights": [1, 0]}, "the point 'b' has the weight 0"),
        ({"weights": [1, 2.5]}, "a weight must be a whole number"),
    ],
)
def test_a_bad_point_is_named(change, message):
    good = {"ids": ["a", "b"], "points": [[1, 2], [3, 4]], "streams": "s", "weights": None}
    with pytest.raises(ValueError, match=message):
        check_points(**good | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PointProducer(partitons=2), "partitons: is no setting; did you mean partitions"),
        (lambda: PointProducer(kafka={"acks": 1}), "acks cannot be changed"),
        (lambda: Subscriber("points"), "events: is 'points', not one of assignments"),
        (lambda: Subscriber("centers", until_idle=float("nan")), "until_idle"),
        (lambda: Subscriber("centers", name="shop", group="shop"), "not the service's own"),
        (lambda: Subscriber("centers", kafka={"isolation.level": "read_uncommitted"}), "cannot be changed"),
    ],
)
def test_a_bad_setting_is_refused_before_connecting(make, message):
    with pytest.raises(SettingsError, match=message):
        make()
