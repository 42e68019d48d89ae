"""Log power in frequency bands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import jax

from jaxeeg import signal
from jaxeeg.errors import check_choice

Bands = Mapping[str, Sequence[float]] | Sequence[Sequence[float]]


def band_power(
    x: jax.Array,
    sfreq: float,
    *,
    bands: Bands = signal.BANDS,
    segment_seconds: float = 1.0,
    relative: str = "",
) -> jax.Array:
    """Returns (windows, channels, bands).

    Args:
        x: (windows, channels, samples).
        sfreq: Their rate in Hz.
        bands: The (low, high) edges in Hz, as a list or by name.
        segment_seconds: The length of Welch's segments.
        relative: Subtract the mean over "bands", which leaves the shape of each channel's
            spectrum; or over "channels", which leaves each band's map.
    """
    check_choice("features.options.relative", relative, ("", "bands", "channels"))
    power = signal.log_band_power(x, sfreq, named_bands(bands), segment_seconds=segment_seconds)
    return (
        power - power.mean(-1 if relative == "bands" else -2, keepdims=True) if relative else power
    )


def named_bands(bands: Bands) -> Mapping[str, Sequence[float]]:
    """Returns bands by name; those of a list are named after their edges."""
    return {str(edges): edges for edges in bands} if isinstance(bands, list | tuple) else bands  # type: ignore[return-value]
