"""TSception (Ding et al., IEEE Transactions on Affective Computing, 2022)."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.errors import InputError
from jaxeeg.models.context import INFERENCE, Context
from jaxeeg.models.layers.basic import BatchNorm, Linear, flatten, hashed_dropout
from jaxeeg.models.layers.moments import Moments, count_examples, sum_examples
from jaxeeg.models.layers.temporal import Filters, rectified_bank, runs
from jaxeeg.models.network import check_positive
from jaxeeg.models.window_network import WindowNetwork, check_above_zero, check_share

TEMPORAL_POOL, SPATIAL_POOL, FUSION_POOL = 8, 2, 4
SLOPE = 0.01
# A row of the 10-05 system and a number, which is odd on the left and even on the right.
_LATERAL = re.compile(r"(?<![a-z\d])(af[fp]?|[fctpo]{1,3}|o?i|cb|[am])(10|[1-9])(?=h?(?![a-z\d]))")
_log = logging.getLogger(__name__)


class TSception(WindowNetwork):
    """Temporal filters of three lengths, spatial ones for the head and for each half, and a fusion.

    Args:
        n_chans: EEG channels; at least 2.
        n_times: Samples in a window.
        n_outputs: Logits or regression values.
        sfreq: The sampling rate in Hz.
        ch_names: The network reads the left-right pairs among these, and no other channel. With
            no names or no pairs, it takes the first half of the channels for the left.
        temporal_filters: Filters of each length.
        spatial_filters: Filters of each spatial kind, and of the fusion.
        hidden: Units of the dense layer.
        kernel_seconds: The longest temporal filter; the others are a half and a quarter of it.
        dropout: The share of the dense layer's units to drop while training.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.

    Attributes:
        channels: The indices of the channels that it reads: the left ones, then their partners.
    """

    head_name = "fc.3"

    def __init__(
        self,
        *,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        temporal_filters: int = 15,
        spatial_filters: int = 15,
        hidden: int = 32,
        kernel_seconds: float = 0.5,
        dropout: float = 0.5,
        dtype: DTypeLike = jnp.float32,
        rngs: nnx.Rngs,
    ) -> None:
        super().__init__(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, dtype=dtype)
        check_positive(
            temporal_filters=temporal_filters, spatial_filters=spatial_filters, hidden=hidden
        )
        check_above_zero(sfreq=sfreq, kernel_seconds=kernel_seconds)
        check_share(dropout=dropout)
        self.channels, self.dropout = _left_then_right(n_chans, ch_names), dropout
        sizes = [max(int(kernel_seconds * sfreq / divisor), 1) for divisor in (1, 2, 4)]

        def length_from(length: int) -> int:
            counts = [(length - size + 1) // TEMPORAL_POOL for size in sizes]
            return min(*counts, sum(counts) // SPATIAL_POOL // FUSION_POOL)

        self._final_length(length_from, sfreq)
        n_used = len(self.channels)
        self.temporal = nnx.List(Filters(temporal_filters, 1, 1, n, rngs=rngs) for n in sizes)
        self.temporal_bn = BatchNorm(temporal_filters)
        self.whole = Filters(spatial_filters, temporal_filters, n_used, 1, rngs=rngs)
        self.hemisphere = Filters(spatial_filters, temporal_filters, n_used // 2, 1, rngs=rngs)
        self.spatial_bn = BatchNorm(spatial_filters)
        self.fusion = Filters(spatial_filters, spatial_filters, 3, 1, rngs=rngs)
        self.fusion_bn = BatchNorm(spatial_filters)
        self.hidden = Linear(spatial_filters, hidden, rngs=rngs)
        self.head = Linear(hidden, n_outputs, rngs=rngs)

    def torch_names(self) -> dict[str, str]:
        return {
            **{f"temporal.{i}": f"Tception{i + 1}.1" for i in range(3)},
            "temporal_bn": "BN_t",
            "whole": "Sception1.1",
            "hemisphere": "Sception2.1",
            "spatial_bn": "BN_s",
            "fusion": "fusion_layer.1",
            "fusion_bn": "BN_fusion",
            "hidden": "fc.0",
            "head": "fc.3",
        }

    def __call__(self, x: jax.Array, context: Context = INFERENCE) -> jax.Array:
        """Maps (batch, n_chans, n_times) signals to (batch, n_outputs) float32."""
        x = self._accept(x, context)[:, np.array(self.channels)].astype(self.dtype)
        signals = x.swapaxes(0, 1)
        banks = [
            rectified_bank(signals, unit.matrix, unit.offsets, SLOPE, TEMPORAL_POOL)
            for unit in self.temporal
        ]
        rows = _rectify_and_pool(self._spatial_rows(banks, context), SPATIAL_POOL)
        rows = self.spatial_bn(rows.reshape(*rows.shape[:2], 3, -1), context)
        fused = self.fusion(flatten(rows.reshape(-1, *rows.shape[2:]))).reshape(*rows.shape[:2], -1)
        x = self.fusion_bn(_rectify_and_pool(fused, FUSION_POOL), context).mean(1)
        x = hashed_dropout(jax.nn.relu(self.hidden(x)), self.dropout, context)
        return self.head(x.astype(jnp.float32))

    def _spatial_rows(self, banks: list[jax.Array], context: Context) -> jax.Array:
        """Applies the batch norm and both spatial layers, as one product for each bank.

        Args:
            banks: The (channels, filters, batch, runs) maps of each temporal unit.
            context: How to treat the batch.

        Returns:
            (batch, all runs, 3 * spatial filters): of the whole head, the left and the right.
        """
        scale, shift = self.temporal_bn.affine(_moments(banks, context) if context.train else None)
        whole, half = self.whole.weight[...][..., 0], self.hemisphere.weight[...][..., 0]
        blank = jnp.zeros_like(half)
        weights = jnp.concatenate([whole, jnp.dstack([half, blank]), jnp.dstack([blank, half])])
        bias = jnp.concatenate([self.whole.offsets, *[self.hemisphere.offsets] * 2])
        bias += (weights.sum(2) * shift[None]).sum(1)
        matrix = (weights * scale[None, :, None]).swapaxes(1, 2).reshape(len(bias), -1)
        rows = [
            (matrix.astype(self.dtype) @ maps.reshape(matrix.shape[1], -1)).reshape(
                -1, *maps.shape[2:]
            )
            for maps in banks
        ]
        return jnp.moveaxis(jnp.concatenate(rows, 2), 0, 2) + bias.astype(self.dtype)


def _moments(banks: list[jax.Array], context: Context) -> Moments:
    """Returns each filter's moments over all (channels, filters, batch, runs) maps."""
    n_chans, _, n_rows, _ = banks[0].shape
    count = count_examples(n_rows, context) * n_chans * sum(maps.shape[3] for maps in banks)

    def average(values: list[jax.Array]) -> jax.Array:
        totals = jnp.stack([part.sum((0, 3), jnp.float32) for part in values]).sum(0)
        return sum_examples(totals.T, context) / jnp.maximum(count, 1)

    mean = average(banks)
    # The variance is least about the mean, so the mean's own gradient adds nothing to it.
    centre = jax.lax.stop_gradient(mean)[None, :, None, None]
    return Moments(mean, average([jnp.square(maps - centre) for maps in banks]), count)


def _rectify_and_pool(x: jax.Array, size: int) -> jax.Array:
    return runs(jax.nn.leaky_relu(x, SLOPE), size).mean(2)


def _left_then_right(n_chans: int, ch_names: Sequence[str] | None) -> tuple[int, ...]:
    if n_chans < 2:
        raise InputError(
            "TSception compares the hemispheres, so it needs at least 2 channels: a left and a "
            "right one, such as F3 and F4. Add a channel, or choose another network."
        )
    if ch_names is not None:
        if len(ch_names) != n_chans:
            raise InputError(f"ch_names holds {len(ch_names)} names, but n_chans is {n_chans}.")
        if pairs := _mirrored_pairs(ch_names):
            return (*pairs, *pairs.values())
    if ch_names is not None or n_chans % 2:
        _log.warning(
            "TSception knows of no left-right pair, such as F3 and F4, so it takes the first %d "
            "channels for the left and the next %d for the right. Give them their 10-20 names.",
            *[n_chans // 2] * 2,
        )
    return tuple(range(n_chans // 2 * 2))


def _mirrored_pairs(ch_names: Sequence[str]) -> dict[int, int]:
    """Returns the index of each left channel's mirror image, for bipolar names too."""

    def mirror(electrode: re.Match[str]) -> str:
        number = int(electrode[2])
        return f"{electrode[1]}{number + 1 if number % 2 else number - 1}"

    index = {name.lower().strip(". "): position for position, name in enumerate(ch_names)}
    pairs = {}
    for name, position in index.items():
        first = _LATERAL.search(name)
        if first and int(first[2]) % 2:
            # Mirroring only the first electrode suits a common reference, as in "F3-A1".
            images = [_LATERAL.sub(mirror, name, count) for count in (0, 1)]
            if partners := [index[image] for image in images if image in index]:
                pairs[position] = partners[0]
    return pairs
