from coca_stream.service.batch_size import BatchSize


def sizes(batches, deciding, committing):
    """The sizes of full batches, given the seconds for each record."""
    size, found = BatchSize(50_000, transaction_timeout=10), []
    for _ in range(batches):
        found.append(size.most)
        size.committed(size.most, deciding * size.most, committing * size.most)
    return found


def test_quick_batches_grow_to_the_limit():
    assert sizes(4, 1e-6, 1e-6) == [5000, 20_000, 50_000, 50_000]


def test_slow_points_get_a_tenth_of_the_timeout():
    assert sizes(6, 1 / 512, 1e-6) == [5000, 2500, 1250, 625, 512, 512]


def test_a_slow_kafka_does_not_shrink_them_to_nothing():
    assert sizes(4, 1e-6, 1) == [5000, 2500, 2000, 2000]


def test_a_light_load_leaves_the_size_alone_and_failures_halve_it():
    size = BatchSize(6, transaction_timeout=10)
    size.committed(1, 0.001, 0.01)
    assert (size.most, size.is_large(5), size.is_large(6)) == (6, False, True)
    for expected in (3, 1, 1):
        size.failed()
        assert size.most == expected
