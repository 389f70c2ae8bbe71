import numpy as np
import pytest

from coca_stream.offline.plots.cluster_plot import view_of
from coca_stream.offline.plots.scene import Panel, Sample


def sample_of(*batches):
    sample = Sample(len(batches[0][0]))
    for batch in batches:
        sample.add(np.array(batch, float), np.arange(len(batch)) + sample.seen)
    return sample


def test_a_sample_is_bounded_even_and_in_order():
    sample = sample_of(*np.arange(200_000).reshape(10, -1, 1))
    assert (sample.seen, len(sample.centers)) == (200_000, 20_000)
    assert sample.coordinates.ravel().tolist() == sorted(sample.centers.tolist())
    assert np.bincount(sample.centers // 50_000) == pytest.approx([5000] * 4, rel=0.05)


@pytest.mark.parametrize(("longitudes", "drawn"), [((179, -179), (179, 181)), ((1, -1), (1, -1))])
def test_a_map_has_east_to_the_right_and_keeps_neighbours_together(longitudes, drawn):
    sample = sample_of([[60, longitude] for longitude in longitudes])
    view = view_of(Panel(sample, sample), ["lat", "lon"])
    assert view.place(sample).tolist() == [[longitude, 60] for longitude in drawn]
    assert view.aspect == pytest.approx(2)
