"""What all networks have in common, and what image networks add."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import DTypeLike

from jaxeeg.errors import InputError, check_choice
from jaxeeg.models.context import INFERENCE, Context
from jaxeeg.models.layers.basic import clear_padding

IMAGENET_MEAN = (0.485, 0.456, 0.406)
IMAGENET_STD = (0.229, 0.224, 0.225)

Activations = Iterator[tuple[str, jax.Array]]


class Network(nnx.Module):
    """Maps a channels-first batch and a `Context` to (batch, n_outputs) float32.

    Any NNX module can be trained. This base adds checks of the input and says what it should be.

    Attributes:
        inputs: Names the front ends that suit it, for messages.
        on_grid: Whether (channels, features) are to be laid out as (features, rows, columns) of
            electrodes. The constructor is then also given `grid`, the side of that square.
        axes: The names of the input's axes after batch and channels.
        head_name: The last layer in a state dict: the one that a new task replaces.
    """

    inputs: ClassVar[str] = ""
    on_grid: ClassVar[bool] = False
    axes: ClassVar[tuple[str, ...]] = ("height", "width")
    head_name: str = "fc"

    def __init__(self, *, n_chans: int, n_outputs: int, dtype: DTypeLike = jnp.float32) -> None:
        check_positive(n_chans=n_chans, n_outputs=n_outputs)
        name = dtype if isinstance(dtype, str) else jnp.dtype(dtype).name
        check_choice("dtype", name, ("float32", "bfloat16"))
        self.n_chans = n_chans
        self.n_outputs = n_outputs
        self.dtype = jnp.dtype(name)

    def __call__(self, x: jax.Array, context: Context = INFERENCE) -> jax.Array:
        raise NotImplementedError

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Raises `InputError` unless the network takes a batch of this shape."""
        if len(shape) != 2 + len(self.axes) or shape[1] != self.n_chans:
            raise InputError(
                f"This {type(self).__name__} takes (batch, {self.n_chans} channels, "
                f"{', '.join(self.axes)}), not {shape}. Use features of that shape, "
                "or a network that suits these."
            )

    def torch_names(self) -> dict[str, str]:
        """Returns the PyTorch original's name for each layer or array that it names otherwise."""
        return {}

    def adopt(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Returns the state dict of any implementation it knows, as `to_state_dict` would."""
        return dict(arrays)

    def _accept(self, x: jax.Array, context: Context) -> jax.Array:
        """Checks the shape of a batch, and returns it as float32 with its padding cleared."""
        self.check_shape(x.shape)
        return clear_padding(jnp.asarray(x, jnp.float32), context)


class ImageNetwork(Network):
    """A network whose inner layers can be read by their MATLAB names.

    Attributes:
        layers: The names that `features` accepts, from the input upwards.
        min_size: The least height and width of an image.
    """

    inputs = "scalogram or rgb"
    layers: tuple[str, ...]
    min_size: ClassVar[int] = 1

    def __call__(self, x: jax.Array, context: Context = INFERENCE) -> jax.Array:
        """Maps (batch, n_chans, height, width) images to (batch, n_outputs) float32."""
        return dict(self._run(x, context))["output"].astype(jnp.float32)

    def features(self, x: jax.Array, layer: str) -> jax.Array:
        """Returns the (batch, height, width, channels) float32 output of one of `layers`.

        Convolutions and residual sums are read before their batch norm and ReLU. The layers above
        are not computed.
        """
        check_choice("layer", layer, self.layers)
        maps = next(maps for name, maps in self._run(x, INFERENCE) if name == layer)
        return maps.astype(jnp.float32)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        super().check_shape(shape)
        if min(shape[2:]) < self.min_size:
            raise InputError(
                f"{type(self).__name__} needs images of at least {self.min_size} x "
                f"{self.min_size}, not {shape[2]} x {shape[3]}. Raise the image size."
            )

    def _run(self, x: jax.Array, context: Context) -> Activations:
        images = self._accept(x, context).transpose(0, 2, 3, 1)
        return self._activations(self._normalize(images).astype(self.dtype), context)

    def _normalize(self, images: jax.Array) -> jax.Array:
        """Scales channels-last RGB in [0, 1] as torchvision's ImageNet weights expect."""
        return (images - np.array(IMAGENET_MEAN, np.float32)) / np.array(IMAGENET_STD, np.float32)

    def _activations(self, x: jax.Array, context: Context) -> Activations:
        """Yields each of `layers` with its output, and last "output"."""
        raise NotImplementedError


def check_positive(**sizes: int) -> None:
    """Raises `InputError` unless every size is a whole number above zero."""
    for name, size in sizes.items():
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError(f"{name} must be a whole number above zero, not {size!r}.")
