"""When a stream is running out of room, for the service and for `status`."""

from coca_stream.clustering.settings import ClusterSettings

LOW_SHARE = 0.1


def is_running_out(settings: ClusterSettings, held: int, room: int, centers: int) -> bool:
    """Whether it has under a tenth left of all that it could hold, in centers that it may yet open too.

    `centers` count toward `max_centers`. A stream without that limit can always open another.
    """
    if settings.max_centers is None:
        return False
    left = room + max(settings.max_centers - centers, 0) * settings.capacity
    return left == 0 or left < LOW_SHARE * (held + left)
