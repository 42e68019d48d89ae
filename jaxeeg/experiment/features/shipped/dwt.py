"""Energy and entropy of discrete wavelet bands, and differential entropy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxeeg import signal
from jaxeeg.errors import check_choice
from jaxeeg.experiment.features.traits import front_end

if TYPE_CHECKING:
    from jaxeeg.experiment.run.analysis import Sample


def _channel_correlation(
    sample: Sample, *, kinds: Sequence[str], level: int, **_: Any
) -> dict[str, Any]:
    if "entropy" not in (kinds := _listed(kinds)):
        return {}
    first = sum(
        len(signal.BANDS) if kind == "de" else level for kind in kinds[: kinds.index("entropy")]
    )
    correlations = []
    for windows in sample.study.windows.groupby("subject").indices.values():
        entropy = sample.examples(windows).features()[..., first : first + level]
        centred = (entropy - entropy.mean(axis=0, dtype=np.float64)).T
        unit = centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300)
        correlations.append(unit @ unit.swapaxes(1, 2))
    return {
        "channel_correlation": np.mean(correlations, axis=0),
        "band_names": list(signal.dwt_bands(sample.study.problem.sfreq, level)),
    }


@front_end(analyse=_channel_correlation)
def dwt(
    x: jax.Array,
    sfreq: float,
    *,
    kinds: Sequence[str] = ("energy", "entropy"),
    wavelet: str = "db4",
    level: int = 4,
) -> jax.Array:
    """Returns (windows, channels, kinds x bands), each kind's bands from low to high."""
    for kind in (kinds := _listed(kinds)) or ("",):
        check_choice("features.kinds", kind, ("energy", "entropy", "de"))
    parts: dict[str, jax.Array] = {}
    if kinds != ["de"]:
        both = signal.dwt_features(x, wavelet, level)
        parts |= {"energy": both[..., 0, :], "entropy": both[..., 1, :]}
    if "de" in kinds:
        parts["de"] = signal.differential_entropy(x, sfreq)
    return jnp.concatenate([parts[kind] for kind in kinds], axis=-1)


def _listed(kinds: Sequence[str]) -> list[str]:
    return kinds.split(",") if isinstance(kinds, str) else list(kinds)
