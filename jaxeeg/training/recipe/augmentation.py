"""Random changes to a batch, inside the step. The last axis is time, and the second channels."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxeeg.errors import InputError, check_choice
from jaxeeg.training.engines.interface import Batch, Mixed


def noise(key: jax.Array, x: jax.Array, sd: float) -> jax.Array:
    """Adds Gaussian noise, in the units of the normalised features."""
    return x + sd * jax.random.normal(key, x.shape, x.dtype)


def shift(key: jax.Array, x: jax.Array, share: float) -> jax.Array:
    """Rolls time by up to this share of the window, either way."""
    most = round(share * x.shape[-1])
    return jnp.roll(x, jax.random.randint(key, (), -most, most + 1), axis=-1)


def mask(key: jax.Array, x: jax.Array, share: float) -> jax.Array:
    """Fades out a stretch of this share of the window, with smooth edges."""
    n_times = x.shape[-1]
    length = round(share * n_times)
    times = (jnp.arange(n_times) - jax.random.uniform(key) * (n_times - length)) * 1000 / n_times
    gains = jax.nn.sigmoid(-times) + jax.nn.sigmoid(times - length * 1000 / n_times)
    return x * jnp.expand_dims(gains, range(x.ndim - 1))


def channel_dropout(key: jax.Array, x: jax.Array, rate: float) -> jax.Array:
    """Sets each channel to zero with this probability."""
    return x * jnp.expand_dims(jax.random.uniform(key, (len(x),)) >= rate, range(1, x.ndim))


def surrogate(key: jax.Array, x: jax.Array, share: float) -> jax.Array:
    """Turns each frequency's phase by up to this share of a circle, alike in all channels."""
    n_times = x.shape[-1]
    n_turned = (n_times - 1) // 2
    turns = jnp.pad(jax.random.uniform(key, (n_turned,)), (1, n_times // 2 - n_turned))
    factors = jnp.expand_dims(jnp.exp(2j * jnp.pi * share * turns), range(x.ndim - 1))
    return jnp.fft.irfft(jnp.fft.rfft(x) * factors, n_times)


# In the order in which they are applied. A transform's place also seeds it.
TRANSFORMS: dict[str, Callable[[jax.Array, jax.Array, float], jax.Array]] = {
    "surrogate": surrogate,
    "shift": shift,
    "mask": mask,
    "channel_dropout": channel_dropout,
    "noise": noise,
}
_MIXUP = "mixup"
_STREAM = 2**31 - 2  # keeps these draws apart from dropout's


@dataclasses.dataclass(frozen=True)
class Augmentation:
    """Each transform's strength. The draws follow from the step's key and the example alone."""

    strengths: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, strengths: Mapping[str, Any]) -> Augmentation:
        """Checks `train.augment`."""
        for name, value in strengths.items():
            check_choice("A name in train.augment", name, [*TRANSFORMS, _MIXUP])
            most = float("inf") if name in ("noise", _MIXUP) else 1
            if not isinstance(value, int | float) or not 0 <= value <= most:
                raise InputError(
                    f"train.augment.{name} is {value!r}; give a number from 0 to {most}."
                )
        return cls(tuple(sorted((name, float(v)) for name, v in strengths.items() if v)))

    def __call__(self, batch: Batch, key: jax.Array, axis_name: str | None = None) -> Batch:
        """Returns the changed batch; `axis_name` as for `Step`."""
        if not (strengths := dict(self.strengths)):
            return batch
        if batch.lengths is not None and strengths.keys() & {"surrogate", "shift", _MIXUP}:
            raise InputError(
                "surrogate, shift and mixup would move the padding of trials of unequal length. "
                "Set window.seconds, or take them out of train.augment."
            )

        def change(x: jax.Array, index: jax.Array) -> tuple[jax.Array, jax.Array]:
            own = jax.random.fold_in(jax.random.fold_in(key, _STREAM), index)
            for place, (name, transform) in enumerate(TRANSFORMS.items()):
                if name in strengths:
                    x = transform(jax.random.fold_in(own, place), x, strengths[name])
            return x, jax.random.fold_in(own, len(TRANSFORMS))

        x, keys = jax.vmap(change)(batch.x, batch.index)
        batch = batch._replace(x=x)
        return _mixup(batch, keys, strengths[_MIXUP], axis_name) if _MIXUP in strengths else batch


def _mixup(batch: Batch, keys: jax.Array, alpha: float, axis_name: str | None) -> Batch:
    """Mixes each example with the next real one. The batch is shuffled, so that is any other."""
    rows, whole = jnp.arange(len(batch.x)), batch
    if axis_name is not None:
        rows += jax.lax.axis_index(axis_name) * len(rows)
        whole = jax.lax.all_gather(batch, axis_name, tiled=True)
    other = jax.tree.map(lambda a: jnp.asarray(a)[(rows + 1) % whole.mask.sum()], whole)
    share = jax.vmap(lambda key: jax.random.beta(key, alpha, alpha))(keys)
    own = jnp.expand_dims(share, range(1, batch.x.ndim))
    return batch._replace(
        x=own * batch.x + (1 - own) * other.x, mixed=Mixed(share, other.y, other.weights)
    )
