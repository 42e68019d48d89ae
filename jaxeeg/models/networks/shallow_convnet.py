"""The shallow ConvNet of Schirrmeister et al. (Human Brain Mapping 38, 2017)."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.models.context import INFERENCE, Context
from jaxeeg.models.layers.basic import BatchNorm, flatten, hashed_dropout
from jaxeeg.models.layers.temporal import Filters, filter_time_and_space, mean_pool, n_pooled
from jaxeeg.models.network import check_positive
from jaxeeg.models.window_network import WindowNetwork, check_share, to_samples

LEAST_POWER = 1e-6


class ShallowConvNet(WindowNetwork):
    """Learned band powers: temporal and spatial filters, square, mean, log and a linear layer.

    The default durations are the paper's 25, 75 and 15 samples at 250 Hz.

    Args:
        n_chans: EEG channels.
        n_times: Samples in a window.
        n_outputs: Logits or regression values.
        sfreq: The sampling rate in Hz.
        temporal_filters: Filters in time.
        spatial_filters: Mixtures of all their outputs.
        kernel_seconds: The length of the temporal filters.
        pool_seconds: The length that power is averaged over.
        stride_seconds: The step between those averages.
        dropout: The share of the log powers to drop while training.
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
        temporal_filters: int = 40,
        spatial_filters: int = 40,
        kernel_seconds: float = 0.1,
        pool_seconds: float = 0.3,
        stride_seconds: float = 0.06,
        dropout: float = 0.5,
        dtype: DTypeLike = jnp.float32,
        rngs: nnx.Rngs,
    ) -> None:
        super().__init__(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, dtype=dtype)
        check_positive(temporal_filters=temporal_filters, spatial_filters=spatial_filters)
        check_share(dropout=dropout)
        n_taps, self.pool, self.stride = to_samples(
            sfreq,
            kernel_seconds=kernel_seconds,
            pool_seconds=pool_seconds,
            stride_seconds=stride_seconds,
        )
        self.dropout = dropout
        length = self._final_length(
            lambda length: n_pooled(length - n_taps + 1, self.pool, self.stride), sfreq
        )

        self.temporal = Filters(temporal_filters, 1, n_taps, 1, glorot=True, rngs=rngs)
        self.spatial = Filters(
            spatial_filters, temporal_filters, 1, n_chans, bias=False, glorot=True, rngs=rngs
        )
        self.bn = BatchNorm(spatial_filters)
        self.head = Filters(n_outputs, spatial_filters, length, 1, glorot=True, rngs=rngs)

    def torch_names(self) -> dict[str, str]:
        return {
            "temporal": "conv_time_spat.conv_time",
            "spatial": "conv_time_spat.conv_spat",
            "bn": "bnorm",
            "head": "final_layer.conv_classifier",
        }

    def __call__(self, x: jax.Array, context: Context = INFERENCE) -> jax.Array:
        """Maps (batch, n_chans, n_times) signals to (batch, n_outputs) float32."""
        x = self._accept(x, context).astype(self.dtype)
        x = self.bn(filter_time_and_space(x, self.temporal, self.spatial), context)
        power = mean_pool(jnp.square(x), self.pool, self.stride).astype(jnp.float32)
        x = jnp.log(jnp.where(power < LEAST_POWER, LEAST_POWER, power))
        return self.head(flatten(hashed_dropout(x, self.dropout, context)))
