"""The dynamical graph CNN (Song et al., IEEE Transactions on Affective Computing, 2018)."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.errors import InputError
from jaxeeg.models.context import INFERENCE, Context
from jaxeeg.models.layers.basic import Linear, hashed_dropout
from jaxeeg.models.layers.initializers import constant, uniform
from jaxeeg.models.layers.temporal import Filters
from jaxeeg.models.network import check_positive
from jaxeeg.models.window_network import WindowNetwork, check_share

DEGREE_GUARD = 1e-5


class DGCNN(WindowNetwork):
    """A Chebyshev convolution over a learned graph of channels, then a dense layer.

    Published versions differ, and this is Braindecode's. Its graph starts at random, though, so
    the channels need neither names nor positions.

    Args:
        n_chans: EEG channels; at least 2.
        n_times: Features of each channel, such as the differential entropy of five bands.
        n_outputs: Logits or regression values.
        sfreq: Not used; accepted so that the same call builds every EEG network.
        filters: Features of each channel after the graph convolution.
        order: Chebyshev polynomials of the Laplacian: 2 is the identity and the Laplacian.
        hidden: Units of the dense layer.
        dropout: The share of them to drop while training.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.
    """

    inputs = "differential_entropy"

    def __init__(
        self,
        *,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float | None = None,
        filters: int = 64,
        order: int = 2,
        hidden: int = 256,
        dropout: float = 0.5,
        dtype: DTypeLike = jnp.float32,
        rngs: nnx.Rngs,
    ) -> None:
        super().__init__(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, dtype=dtype)
        check_positive(filters=filters, order=order, hidden=hidden)
        check_share(dropout=dropout)
        if n_chans < 2:
            raise InputError(
                "DGCNN learns a graph of channels, so it needs at least 2 channels. Add one, or "
                "choose another network."
            )
        self.order, self.dropout = order, dropout

        # The positive half of Glorot's range: an edge that starts below zero gets no gradient.
        self.adjacency = nnx.Param(uniform((n_chans, n_chans), 0, math.sqrt(3 / n_chans), rngs))
        self.adjacency_bias = nnx.Param(constant((), 0))
        self.graph_filters = Filters(filters, order * n_times, bias=False, rngs=rngs)
        self.graph_bias = nnx.Param(constant((1, 1, filters), 0))
        self.hidden = Linear(n_chans * filters, hidden, rngs=rngs)
        self.head = Linear(hidden, n_outputs, rngs=rngs)

    def torch_names(self) -> dict[str, str]:
        return {
            "adjacency": "learnable_adjacency.adjacency",
            "adjacency_bias": "learnable_adjacency.bias",
            "graph_filters": "graph_conv.projection",
            "graph_bias": "graph_conv_bias",
            "hidden": "classifier.0",
            "head": "final_layer",
        }

    def __call__(self, x: jax.Array, context: Context = INFERENCE) -> jax.Array:
        """Maps (batch, n_chans, n_times) features to (batch, n_outputs) float32."""
        terms = [self._accept(x, context).astype(self.dtype)]
        laplacian = self.laplacian().astype(self.dtype)
        for degree in range(1, self.order):
            spread = jnp.einsum("ij,bjf->bif", laplacian, terms[-1])
            terms.append(spread if degree == 1 else 2 * spread - terms[-2])
        x = self.graph_filters(jnp.concatenate(terms, 2)) + self.graph_bias[...].astype(self.dtype)
        x = jax.nn.relu(self.hidden(jax.nn.relu(x).reshape(len(x), -1)))
        return self.head(hashed_dropout(x, self.dropout, context).astype(jnp.float32))

    def laplacian(self) -> jax.Array:
        """Returns the (n_chans, n_chans) normalised Laplacian of the learned graph."""
        edges = jax.nn.relu(self.adjacency[...] + self.adjacency_bias[...])
        degrees = edges.sum(1)
        # The guard alone would give a channel that has lost all its edges a weight of 100,000.
        linked = degrees > 0
        scale = linked / (jnp.sqrt(jnp.where(linked, degrees, 1)) + DEGREE_GUARD)
        return jnp.eye(self.n_chans) - scale[:, None] * edges * scale[None]
