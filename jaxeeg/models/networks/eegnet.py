"""EEGNet (Lawhern et al., Journal of Neural Engineering 15, 2018)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.errors import check_choice
from jaxeeg.models.context import INFERENCE, Context
from jaxeeg.models.layers.basic import BatchNorm, flatten, hashed_dropout
from jaxeeg.models.layers.moments import filtered_moments
from jaxeeg.models.layers.temporal import Filters, filter_each, runs
from jaxeeg.models.network import check_positive
from jaxeeg.models.window_network import WindowNetwork, check_above_zero, check_share, to_samples

FIRST_POOL, SECOND_POOL = 4, 8
SEPARABLE_TAPS = 16
EPS = 1e-3
_SPATIAL = "conv_spatial.parametrizations.weight.original"
_HEAD = "final_layer.linearconstraint.parametrizations.weight.original"
_HEAD_BIAS = "final_layer.linearconstraint.bias"


class EEGNet(WindowNetwork):
    """Temporal filters, spatial filters for each, a separable convolution and a linear layer.

    The first two and the batch norm between them are linear, so the channels are mixed first and
    only the few mixtures are filtered.

    Args:
        n_chans: EEG channels.
        n_times: Samples in a window; at least 32.
        n_outputs: Logits or regression values.
        sfreq: The sampling rate in Hz.
        temporal_filters: The paper's F1.
        spatial_filters: For each temporal filter: the paper's D.
        separable_filters: The paper's F2; by default F1 x D.
        kernel_seconds: The length of the temporal filters.
        dropout: The share of values dropped after each pool.
        spatial_norm: The largest L2 norm of a spatial filter; None for no limit.
        head_norm: The largest L2 norm of an output's weights; None for no limit.
        momentum: The weight of the newest batch in the running statistics.
        padding: "paper" keeps the length, with the odd zero after the signal. "braindecode" pads
            both ends by half the kernel, as Braindecode's checkpoints expect.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.

    Examples:
        >>> import numpy as np
        >>> from flax import nnx
        >>> net = EEGNet(n_chans=4, n_times=128, n_outputs=2, sfreq=128.0, rngs=nnx.Rngs(0))
        >>> nnx.jit(EEGNet.__call__)(net, np.zeros((3, 4, 128), np.float32)).shape
        (3, 2)
    """

    def __init__(
        self,
        *,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        temporal_filters: int = 8,
        spatial_filters: int = 2,
        separable_filters: int | None = None,
        kernel_seconds: float = 0.5,
        dropout: float = 0.25,
        spatial_norm: float | None = 1.0,
        head_norm: float | None = 0.25,
        momentum: float = 0.01,
        padding: str = "paper",
        dtype: DTypeLike = jnp.float32,
        rngs: nnx.Rngs,
    ) -> None:
        super().__init__(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, dtype=dtype)
        check_positive(temporal_filters=temporal_filters, spatial_filters=spatial_filters)
        n_mixtures = temporal_filters * spatial_filters
        n_maps = n_mixtures if separable_filters is None else separable_filters
        check_positive(separable_filters=n_maps)
        check_share(dropout=dropout, momentum=momentum)
        limits = {"spatial_norm": spatial_norm, "head_norm": head_norm}
        check_above_zero(**{name: limit for name, limit in limits.items() if limit is not None})
        check_choice("padding", padding, ("paper", "braindecode"))
        (n_taps,) = to_samples(sfreq, kernel_seconds=kernel_seconds)
        self.dropout, self.padding = dropout, padding
        self.spatial_norm, self.head_norm = spatial_norm, head_norm

        def length_from(length: int) -> int:
            for size, pool in ((n_taps, FIRST_POOL), (SEPARABLE_TAPS, SECOND_POOL)):
                length = (length + sum(self._margins(size)) - size + 1) // pool
            return length

        n_features = n_maps * self._final_length(length_from, sfreq)
        self.temporal = Filters(temporal_filters, 1, 1, n_taps, bias=False, glorot=True, rngs=rngs)
        self.temporal_bn = BatchNorm(temporal_filters, eps=EPS, momentum=momentum)
        self.spatial = Filters(n_mixtures, 1, n_chans, 1, bias=False, glorot=True, rngs=rngs)
        self.spatial_bn = BatchNorm(n_mixtures, eps=EPS, momentum=momentum)
        self.depthwise = Filters(
            n_mixtures, 1, 1, SEPARABLE_TAPS, bias=False, glorot=True, rngs=rngs
        )
        self.pointwise = Filters(n_maps, n_mixtures, 1, 1, bias=False, glorot=True, rngs=rngs)
        self.separable_bn = BatchNorm(n_maps, eps=EPS, momentum=momentum)
        self.head = Filters(n_outputs, n_features, glorot=True, rngs=rngs)
        self.constrain()

    def torch_names(self) -> dict[str, str]:
        return {
            "temporal": "conv_temporal",
            "temporal_bn": "bnorm_temporal",
            "spatial.weight": _SPATIAL,
            "spatial_bn": "bnorm_1",
            "depthwise": "conv_separable_depth",
            "pointwise": "conv_separable_point",
            "separable_bn": "bnorm_2",
            "head.weight": _HEAD,
            "head.bias": _HEAD_BIAS,
        }

    def __call__(self, x: jax.Array, context: Context = INFERENCE) -> jax.Array:
        """Maps (batch, n_chans, n_times) signals to (batch, n_outputs) float32."""
        x = self.spatial_bn(self._first_block(self._accept(x, context), context), context)
        x = hashed_dropout(runs(jax.nn.elu(x), FIRST_POOL).mean(2), self.dropout, context)
        x = filter_each(jnp.moveaxis(x, 2, 0), self.depthwise.matrix, self._margins(SEPARABLE_TAPS))
        x = self.pointwise(x)
        x = runs(jax.nn.elu(self.separable_bn(x, context)), SECOND_POOL).mean(2)
        x = hashed_dropout(x, self.dropout, context, site=1)
        return self.head(flatten(x).astype(jnp.float32))

    def constrain(self) -> None:
        """Shrinks the spatial filters and each output's weights to their largest norms."""
        for layer, limit in ((self.spatial, self.spatial_norm), (self.head, self.head_norm)):
            layer.weight[...] = _limited(layer.weight[...], limit)

    def adopt(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Takes either of Braindecode's heads, and applies the limits as its forward pass does."""
        adopted = dict(arrays)
        for name, limit in ((_SPATIAL, self.spatial_norm), (_HEAD, self.head_norm)):
            if name in adopted:
                adopted[name] = _limited(adopted[name], limit)
        if (weight := adopted.pop("final_layer.conv_classifier.weight", None)) is not None:
            adopted[_HEAD] = weight.reshape(len(weight), -1)
        if (bias := adopted.pop("final_layer.conv_classifier.bias", None)) is not None:
            adopted[_HEAD_BIAS] = bias
        return adopted

    def _first_block(self, x: jax.Array, context: Context) -> jax.Array:
        """Returns what temporal filters, batch norm and spatial filters give, channels last."""
        filters, mixing = self.temporal.matrix, self.spatial.matrix
        margins, moments = self._margins(filters.shape[1]), None
        if context.train:
            moments = filtered_moments(jnp.pad(x, ((0, 0), (0, 0), margins)), filters, context)
        scale, shift = self.temporal_bn.affine(moments)
        n_each = len(mixing) // len(filters)
        rows = x.astype(self.dtype).swapaxes(0, 1).reshape(self.n_chans, -1)
        mixtures = (mixing.astype(self.dtype) @ rows).reshape(len(mixing), len(x), -1)
        maps = filter_each(mixtures, (scale[:, None] * filters).repeat(n_each, 0), margins)
        return maps + (shift.repeat(n_each) * mixing.sum(1)).astype(self.dtype)

    def _margins(self, n_taps: int) -> tuple[int, int]:
        """Returns the zeros before and after a signal."""
        return (n_taps - 1 if self.padding == "paper" else n_taps) // 2, n_taps // 2


def _limited(weight: Any, limit: float | None) -> Any:
    """Shrinks each row of a NumPy or JAX array to an L2 norm of at most `limit`."""
    if limit is None:
        return weight
    excess = (weight**2).sum(tuple(range(1, weight.ndim)), keepdims=True) ** 0.5 / limit - 1
    # A row that is past the limit only by rounding stays, so that saved weights load exactly.
    return weight / (1 + excess * (excess > 1e-6))
