"""Settings that are allowed, but seldom what was meant."""

from coca_stream.clustering.settings import ClusterSettings


def preset_warning(settings: ClusterSettings) -> str | None:
    """The paper's rules make centers of a stream's first points, however near a preset is."""
    if not settings.centers or settings.algorithm == "paced" or settings.max_centers is not None:
        return None
    return (
        f"centers are given, but {settings.algorithm} opens new ones even right beside an empty one. "
        f"To use only the given centers, set max_centers to {len(settings.centers)}; "
        "to open more within a budget, set algorithm to paced"
    )
