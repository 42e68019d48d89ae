"""The continuous CNN (Yang et al., 2018), in the form that Bajada and Borg Bonello use."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.errors import InputError
from jaxeeg.models.context import INFERENCE, Context
from jaxeeg.models.layers.basic import Conv, Linear, dropout, flatten
from jaxeeg.models.network import Network, check_positive

CONVOLUTIONS = ((64, 4), (128, 4), (256, 4), (64, 1))  # filters and kernel size
N_HIDDEN = 1024


class ContinuousCNN(Network):
    """Four SELU convolutions without pooling over a grid of electrodes, then a dense layer.

    Initial weights have variance 1 / fan-in, which SELU needs to keep activations in range.

    Args:
        n_chans: Features at each electrode, such as one for each band.
        n_outputs: Logits or regression values.
        grid: Rows and columns of the grid.
        dropout: The share of the dense layer's units to drop while training.
        dtype: The type to compute in, float32 or bfloat16.
        rngs: Source of the initial parameters.
    """

    inputs, on_grid = "dwt or band_power", True

    def __init__(
        self,
        *,
        n_chans: int,
        n_outputs: int,
        grid: int = 9,
        dropout: float = 0.5,
        dtype: DTypeLike = jnp.float32,
        rngs: nnx.Rngs,
    ) -> None:
        super().__init__(n_chans=n_chans, n_outputs=n_outputs, dtype=dtype)
        check_positive(grid=grid)
        if not 0 <= dropout < 1:
            raise InputError(f"dropout must be at least 0 and below 1, not {dropout!r}.")
        self.grid, self.dropout = grid, dropout

        self.convs: nnx.List[Conv] = nnx.List()
        n_in = n_chans
        for n_out, size in CONVOLUTIONS:
            self.convs.append(Conv(n_in, n_out, size, std=(size * size * n_in) ** -0.5, rngs=rngs))
            n_in = n_out
        self.hidden = Linear(grid * grid * n_in, N_HIDDEN, gain=1, rngs=rngs)
        self.fc = Linear(N_HIDDEN, n_outputs, rngs=rngs)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        super().check_shape(shape)
        if shape[2:] != (self.grid, self.grid):
            raise InputError(
                f"This ContinuousCNN takes a {self.grid} x {self.grid} grid, not {shape[2]} x "
                f"{shape[3]}. Place the features on an electrode grid, and set grid to its size."
            )

    def __call__(self, x: jax.Array, context: Context = INFERENCE) -> jax.Array:
        """Maps (batch, n_chans, grid, grid) features to (batch, n_outputs) float32."""
        x = self._accept(x, context).transpose(0, 2, 3, 1).astype(self.dtype)
        for conv in self.convs:
            x = jax.nn.selu(conv(x))
        x = dropout(jax.nn.selu(self.hidden(flatten(x))), self.dropout, context)
        return self.fc(x.astype(jnp.float32))
