"""A deployment's settings that are allowed, but seldom what was meant."""

from coca_stream.clustering.advice import preset_warning
from coca_stream.clustering.settings import ClusterSettings
from coca_stream.settings.model import DEFAULT_STREAM, ModelSettings


def has_fixed_sites(settings: ClusterSettings) -> bool:
    return settings.max_centers is not None and settings.max_centers <= len(settings.centers)


def outgrows(settings: ClusterSettings, held: float) -> bool:
    """Whether this weight is more than the stream's rule was made for. On fixed sites no rule has a say."""
    past = settings.algorithm != "paced" and held > settings.k * settings.capacity
    return past and not has_fixed_sites(settings)


def preset_advice(settings: ModelSettings) -> str | None:
    """For the first stream whose rule would pass its given centers by."""
    warned = [(name, text) for name, own in settings.named_streams.items() if (text := preset_warning(own))]
    if not warned:
        return None
    (name, text), others = warned[0], f" (and {len(warned) - 1:,} more)" if len(warned) > 1 else ""
    return text if name == DEFAULT_STREAM and not others else f"in the stream {name!r}{others}, {text}"
