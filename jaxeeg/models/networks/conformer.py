"""EEG Conformer (Song et al., IEEE Transactions on Neural Systems and Rehabilitation, 2023)."""

from __future__ import annotations

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.errors import InputError
from jaxeeg.models.context import INFERENCE, Context
from jaxeeg.models.layers.basic import BatchNorm, LayerNorm, Linear, hashed_dropout
from jaxeeg.models.layers.temporal import Filters, filter_time_and_space, mean_pool, n_pooled
from jaxeeg.models.network import check_positive
from jaxeeg.models.window_network import WindowNetwork, check_above_zero, check_share

EXPANSION = 4
WIDE, NARROW = 256, 32  # units of the dense layers
LAST_DROPOUT = 0.6  # The authors drop 0.3 before the last layer, and 0.5 everywhere else.
_SITES_A_BLOCK = 4
_BLOCK_NAMES = {
    "attention_norm": "0.fn.0",
    **{name: f"0.fn.1.{name}" for name in ("queries", "keys", "values", "projection")},
    "dense_norm": "1.fn.0",
    "expand": "1.fn.1.0",
    "contract": "1.fn.1.3",
}
_FROM_BRAINDECODE = {
    "patch_embedding": "embd",
    "transformer": "encoder",
    "fc": "cls",
    "final_layer": "cls.fc.6",
}


class Block(nnx.Module):
    """Self-attention, then a feed-forward layer; each is a residual branch after a layer norm."""

    def __init__(self, width: int, heads: int, dropout: float, rngs: nnx.Rngs) -> None:
        self.heads, self.dropout = heads, dropout
        self.attention_norm, self.dense_norm = LayerNorm(width), LayerNorm(width)
        self.queries, self.keys, self.values, self.projection = (
            Linear(width, width, rngs=rngs) for _ in range(4)
        )
        self.expand = Linear(width, EXPANSION * width, rngs=rngs)
        self.contract = Linear(EXPANSION * width, width, rngs=rngs)

    def __call__(self, x: jax.Array, context: Context, first_site: int) -> jax.Array:
        """Maps (batch, tokens, width) to the same, with dropout sites from `first_site` on."""

        def drop(values: jax.Array, site: int) -> jax.Array:
            return hashed_dropout(values, self.dropout, context, site=first_site + site)

        normed = self.attention_norm(x)
        queries, keys, values = (
            layer(normed).reshape(*x.shape[:2], self.heads, -1)
            for layer in (self.queries, self.keys, self.values)
        )
        # The authors scale by the whole width, where most transformers take a head's.
        scores = jnp.einsum("bqhd,bkhd->bhqk", queries / math.sqrt(x.shape[2]), keys)
        weights = drop(jax.nn.softmax(scores.astype(jnp.float32)).astype(x.dtype), 0)
        attended = jnp.einsum("bhqk,bkhd->bqhd", weights, values).reshape(x.shape)
        x = x + drop(self.projection(attended), 1)
        hidden = self.expand(self.dense_norm(x))
        hidden = hidden * (1 + jax.lax.erf(hidden / math.sqrt(2))) / 2  # GELU; erfc costs more
        return x + drop(self.contract(drop(hidden, 2)), 3)


class Conformer(WindowNetwork):
    """A shallow ConvNet whose pooled maps are the tokens of a transformer, then dense layers.

    Lengths are in samples, since the authors keep them at every rate.

    Args:
        n_chans: EEG channels.
        n_times: Samples in a window; at least 99 by default.
        n_outputs: Logits or regression values.
        sfreq: The sampling rate in Hz, which only error messages use.
        width: Filters, and features of a token.
        depth: Transformer blocks.
        heads: Attention heads; they divide `width`.
        kernel_length: Samples in a temporal filter.
        pool_length: Samples that a token averages.
        pool_stride: Samples from one token to the next.
        dropout: The share of values to drop while training; 0.6 of it before the last layer.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.
    """

    head_name = "cls.fc.6"

    def __init__(
        self,
        *,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        width: int = 40,
        depth: int = 6,
        heads: int = 10,
        kernel_length: int = 25,
        pool_length: int = 75,
        pool_stride: int = 15,
        dropout: float = 0.5,
        dtype: DTypeLike = jnp.float32,
        rngs: nnx.Rngs,
    ) -> None:
        super().__init__(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, dtype=dtype)
        check_positive(width=width, depth=depth, heads=heads, kernel_length=kernel_length)
        check_positive(pool_length=pool_length, pool_stride=pool_stride)
        check_above_zero(sfreq=sfreq)
        check_share(dropout=dropout)
        if width % heads:
            raise InputError(f"heads ({heads}) must divide width ({width}). Change either.")
        self.pool, self.stride = pool_length, pool_stride
        self.heads, self.dropout = heads, dropout
        n_tokens = self._final_length(
            lambda length: n_pooled(length - kernel_length + 1, pool_length, pool_stride), sfreq
        )

        self.temporal = Filters(width, 1, 1, kernel_length, rngs=rngs)
        self.spatial = Filters(width, width, n_chans, 1, rngs=rngs)
        self.bn = BatchNorm(width)
        self.embedding = Filters(width, width, 1, 1, rngs=rngs)
        self.blocks = nnx.List(Block(width, heads, dropout, rngs) for _ in range(depth))
        self.wide = Linear(n_tokens * width, WIDE, rngs=rngs)
        self.narrow = Linear(WIDE, NARROW, rngs=rngs)
        self.head = Linear(NARROW, n_outputs, rngs=rngs)

    def torch_names(self) -> dict[str, str]:
        return {
            "temporal": "embd.shallownet.0",
            "spatial": "embd.shallownet.1",
            "bn": "embd.shallownet.2",
            "embedding": "embd.projection.0",
            **{
                f"blocks.{i}.{ours}": f"encoder.{i}.{theirs}"
                for i in range(len(self.blocks))
                for ours, theirs in _BLOCK_NAMES.items()
            },
            "wide": "cls.fc.0",
            "narrow": "cls.fc.3",
            "head": "cls.fc.6",
        }

    def __call__(self, x: jax.Array, context: Context = INFERENCE) -> jax.Array:
        """Maps (batch, n_chans, n_times) signals to (batch, n_outputs) float32."""
        x = self._accept(x, context).astype(self.dtype)
        x = self.bn(filter_time_and_space(x, self.temporal, self.spatial), context)
        x = mean_pool(jax.nn.elu(x), self.pool, self.stride)
        x = self.embedding(hashed_dropout(x, self.dropout, context))
        for number, block in enumerate(self.blocks, start=1):
            x = block(x, context, number * _SITES_A_BLOCK)
        x = jax.nn.elu(self.wide(x.reshape(len(x), -1)))
        x = jax.nn.elu(self.narrow(hashed_dropout(x, self.dropout, context, site=1)))
        x = hashed_dropout(x, LAST_DROPOUT * self.dropout, context, site=2)
        return self.head(x.astype(jnp.float32))

    def adopt(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Renames Braindecode's weights, and makes up for its scaling by the width of a head."""
        adopted = {}
        for name, array in arrays.items():
            first, dot, rest = name.partition(".")
            if first == "transformer" and ".queries." in rest:
                array = array * math.sqrt(self.heads)
            adopted[_FROM_BRAINDECODE.get(first, first) + dot + rest] = array
        return adopted
