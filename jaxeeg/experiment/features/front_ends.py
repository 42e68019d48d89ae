"""A front end at work: a feature function with its options, on the devices or on the host."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxeeg import signal
from jaxeeg.data.examples.windows import baseline_windows
from jaxeeg.errors import InputError, blaming
from jaxeeg.experiment.config import FeatureSettings, Settings
from jaxeeg.experiment.features.shipped import FRONT_ENDS, scalogram
from jaxeeg.experiment.features.traits import Traits
from jaxeeg.experiment.flat_fields import FLAT_FIELDS, part_options
from jaxeeg.parts.lookup import bind, find_part, hashable, short_name
from jaxeeg.parts.references import Reference
from jaxeeg.training.devices.sharding import map_sharded

_BATCH_VALUES = 2**23
_KEPT = 16
_CONTRACT = "It is called as f(x, sfreq, **options), with x as (windows, channels, samples)."
# Compiled front ends, so that the points of a sweep share them.
_made: dict[Any, FrontEnd] = {}


@dataclasses.dataclass(frozen=True, kw_only=True)
class FrontEnd(Traits):
    """A function from (windows, channels, samples) microvolts to (windows, ...).

    Attributes:
        name: What the config calls it.
        part: The feature function.
        sfreq: The rate that it is given, in Hz.
        arguments: Its other arguments.
        window: The channels and samples of the windows that it is for.
    """

    name: str
    part: Callable[..., Any]
    sfreq: float
    arguments: dict[str, Any]
    window: tuple[int, int]

    def function(self, x: Any) -> Any:
        """Applies the feature function itself, in true float32 on any device."""
        with jax.default_matmul_precision("highest"):
            return self.part(x, self.sfreq, **self.arguments)

    @functools.cached_property
    def on_host(self) -> bool:
        """Whether JAX cannot trace it, as when it uses NumPy or SciPy."""
        try:
            self._traced_shape(*self.window)
        except InputError:
            raise
        except Exception:  # If it is simply wrong, it will fail on the host too, and say why.
            return True
        return False

    def window_shape(self, n_chans: int, n_times: int) -> tuple[int, ...]:
        """Returns the shape of one window's features."""
        if self.on_host:
            return self(probe(1, n_chans, n_times)).shape[1:]
        return self._traced_shape(n_chans, n_times)

    def __call__(self, windows: np.ndarray) -> np.ndarray:
        """Computes the features of (windows, channels, samples), spread over the devices."""
        if self.keeps_samples:
            return windows
        if not self.on_host:
            return self._sharded(windows)
        with blaming(f"The front end {short_name(self.name)}", _CONTRACT):
            features = self.function(np.array(windows, np.float32))  # It may write to its input.
        return np.asarray(self._checked(features, len(windows)), np.float32)

    def of_baseline(self, baseline: np.ndarray, length: int) -> np.ndarray:
        """Returns the mean features of a (channels, samples) rest, in windows of `length`."""
        return self(baseline_windows(baseline, length)).mean(axis=0)

    def key(self) -> list[Any]:
        """Returns what its output depends on, code included, to key caches by.

        Raises:
            InputError: A window's features depend on the other windows of its batch.
        """
        if self.name in FRONT_ENDS:
            files = [
                Path(inspect.getfile(self.part)),
                *sorted(Path(signal.__file__).parent.glob("*.py")),
            ]
            return [self.arguments, _hash(b"".join(file.read_bytes() for file in files))]
        # What it makes of fixed noise tells of code that its file does not hold.
        noise = probe(3, *self.window)
        features, beside_another = (
            self(noise[:2]),
            self(np.stack([noise[0], 3 * noise[2]])),
        )
        tolerance = 1e-4 * np.abs(np.nan_to_num(features[0], posinf=0, neginf=0)).max()
        if not np.allclose(features[0], beside_another[0], 1e-4, tolerance, equal_nan=True):
            raise InputError(
                f"What {short_name(self.name)} makes of one window depends on the other windows, "
                "or on chance, so test data could reach training. Compute along the last two axes "
                "only, and leave scaling to features.normalise."
            )
        code = self.name.digest if isinstance(self.name, Reference) else self.name
        return [self.arguments, code, _hash(features.tobytes())]

    def _traced_shape(self, n_chans: int, n_times: int) -> tuple[int, ...]:
        # Five windows, as one would hide a function that drops their axis.
        windows = jax.ShapeDtypeStruct((5, n_chans, n_times), np.float32)
        return tuple(self._checked(jax.eval_shape(self.function, windows), 5).shape[1:])

    def _checked(self, features: Any, n_windows: int) -> Any:
        shape = tuple(getattr(features, "shape", ()))
        if len(shape) < 2 or shape[0] != n_windows or 0 in shape[1:]:
            found = f"shape {shape}" if shape else f"a {type(features).__name__}"
            raise InputError(
                f"The front end {short_name(self.name)} gives {found} for {n_windows} windows. "
                "It must return one array of (windows, features, ...)."
            )
        if getattr(getattr(features, "dtype", None), "kind", "") == "c":
            raise InputError(
                f"{short_name(self.name)} gives complex numbers. Take their magnitude."
            )
        return features

    @functools.cached_property
    def _sharded(self) -> Callable[[np.ndarray], np.ndarray]:
        return map_sharded(lambda x: self.function(x).astype(np.float32))


def batch_length(*shapes: tuple[int, ...]) -> int:
    """Returns how many items to handle at once, when each takes arrays of these shapes."""
    return max(_BATCH_VALUES // max(int(np.prod(shape)) for shape in shapes), 1)


def make_front_end(
    settings: Settings, sfreq: float, ch_names: tuple[str, ...], n_times: int
) -> FrontEnd:
    """Returns the config's front end, for windows of `n_times` samples at `sfreq` Hz."""
    name = settings.features.name
    part = find_part("features.name", name, FRONT_ENDS)
    options = part_options(settings, "features")
    arguments = bind(part, {"ch_names": ch_names}, options, "features.options", skip=2).keywords
    traits = getattr(part, "traits", Traits())
    if (traits.per_channel or traits.gives_covariances) and settings.features.remove_baseline:
        raise InputError(
            "A baseline cannot be subtracted from colour images or covariances. Set "
            "features.remove_baseline=False, or features.name=scalogram or band_power."
        )
    window = len(ch_names), n_times
    front_end = FrontEnd(
        name=name, part=part, sfreq=sfreq, arguments=arguments, window=window, **vars(traits)
    )
    if name not in FRONT_ENDS:  # A user's may have changed behind the same name.
        return front_end
    if len(_made) == _KEPT:
        del _made[next(iter(_made))]
    return _made.setdefault((name, sfreq, hashable(arguments), window), front_end)


def wavelet_options(features: FeatureSettings) -> dict[str, Any]:
    """Returns the arguments for a CWT that a report draws beside these features."""
    own = features.options if "voices" in FLAT_FIELDS["features"].get(features.name, ()) else {}
    return scalogram.wavelet_options(vars(features) | own)


def probe(*shape: int) -> np.ndarray:
    """Returns fixed noise of the size of EEG, to try a part on."""
    return 20 * np.random.default_rng(0).standard_normal(shape, np.float32)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
