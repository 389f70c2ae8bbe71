"""A deployment's settings that are allowed, but seldom what was meant."""

from coca_stream.clustering.advice import preset_warning
from coca_stream.settings.model import DEFAULT_STREAM, ModelSettings


def preset_advice(settings: ModelSettings) -> str | None:
    """For the first stream whose rule would pass its given centers by."""
    warned = [(name, text) for name, own in settings.named_streams.items() if (text := preset_warning(own))]
    if not warned:
        return None
    (name, text), others = warned[0], f" (and {len(warned) - 1:,} more)" if len(warned) > 1 else ""
    return text if name == DEFAULT_STREAM and not others else f"in the stream {name!r}{others}, {text}"
