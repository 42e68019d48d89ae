"""The deep ConvNet of Schirrmeister et al. (Human Brain Mapping 38, 2017)."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.errors import InputError
from jaxeeg.models.context import INFERENCE, Context
from jaxeeg.models.layers.basic import BatchNorm, flatten, hashed_dropout
from jaxeeg.models.layers.temporal import Filters, correlate, filter_time_and_space, max_pool
from jaxeeg.models.network import check_positive
from jaxeeg.models.window_network import WindowNetwork, check_share, to_samples

PAPER_SFREQ = 250.0


class DeepConvNet(WindowNetwork):
    """Temporal and spatial filters, then blocks of convolution, ELU and max pooling.

    The default durations are the paper's kernels of 10 and pools of 3 samples at 250 Hz, and give
    5 and 2 at 128 Hz. Above 250 Hz only the first block grows, since its pool has then brought
    the maps to the rate that they have in the paper.

    Args:
        n_chans: EEG channels.
        n_times: Samples in a window.
        n_outputs: Logits or regression values.
        sfreq: The sampling rate in Hz.
        filters: Output channels of each block.
        kernel_seconds: The length of the first block's kernel.
        pool_seconds: The length and step of its pool.
        dropout: The share of values dropped before each later block.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.
    """

    def __init__(
        self,
        *,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        filters: Sequence[int] = (25, 50, 100, 200),
        kernel_seconds: float = 0.04,
        pool_seconds: float = 0.012,
        dropout: float = 0.5,
        dtype: DTypeLike = jnp.float32,
        rngs: nnx.Rngs,
    ) -> None:
        super().__init__(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, dtype=dtype)
        if not isinstance(filters, Sequence) or not filters:
            raise InputError(f"filters is {filters!r}; give one number a block, as (25, 50, 100).")
        check_positive(**{f"filters[{i}]": count for i, count in enumerate(filters)})
        check_share(dropout=dropout)
        durations = {"kernel_seconds": kernel_seconds, "pool_seconds": pool_seconds}
        first_taps, first_pool = to_samples(sfreq, **durations)
        n_taps, pool = to_samples(min(sfreq, PAPER_SFREQ), **durations)
        self.first_pool, self.pool, self.dropout = first_pool, pool, dropout

        def length_from(length: int) -> int:
            length = (length - first_taps + 1) // first_pool
            for _ in filters[1:]:
                length = (length - n_taps + 1) // pool
            return length

        length, width = self._final_length(length_from, sfreq), filters[0]
        self.temporal = Filters(width, 1, first_taps, 1, glorot=True, rngs=rngs)
        self.spatial = Filters(width, width, 1, n_chans, bias=False, glorot=True, rngs=rngs)
        self.convs = nnx.List(
            Filters(n_out, n_in, n_taps, 1, bias=False, glorot=True, rngs=rngs)
            for n_in, n_out in itertools.pairwise(filters)
        )
        self.bns = nnx.List(BatchNorm(count) for count in filters)
        self.head = Filters(n_outputs, filters[-1], length, 1, glorot=True, rngs=rngs)

    def torch_names(self) -> dict[str, str]:
        later = range(len(self.convs))
        return {
            "temporal": "conv_time_spat.conv_time",
            "spatial": "conv_time_spat.conv_spat",
            "bns.0": "bnorm",
            **{f"convs.{i}": f"conv_{i + 2}" for i in later},
            **{f"bns.{i + 1}": f"bnorm_{i + 2}" for i in later},
            "head": "final_layer.conv_classifier",
        }

    def __call__(self, x: jax.Array, context: Context = INFERENCE) -> jax.Array:
        """Maps (batch, n_chans, n_times) signals to (batch, n_outputs) float32."""

        def finish(maps: jax.Array, block: int, pool: int) -> jax.Array:
            # ELU never falls, so it can follow the pool, where there are fewer values.
            return jax.nn.elu(max_pool(self.bns[block](maps, context), pool))

        x = self._accept(x, context).astype(self.dtype)
        x = finish(filter_time_and_space(x, self.temporal, self.spatial), 0, self.first_pool)
        for block, conv in enumerate(self.convs, start=1):
            x = hashed_dropout(x, self.dropout, context, site=block)
            x = finish(correlate(x, conv.weight[...][..., 0].T), block, self.pool)
        return self.head(flatten(x).astype(jnp.float32))
