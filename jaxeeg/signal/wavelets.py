"""Analytic wavelets in the frequency domain, scaled to a peak of 2 as in MATLAB."""

from __future__ import annotations

import dataclasses
import math
from types import ModuleType
from typing import Any, ClassVar

import numpy as np
import scipy

from jaxeeg.errors import InputError, check_choice
from jaxeeg.signal._arrays import positive_number


class Wavelet:
    """A band-pass filter shape. Frequencies are ratios to the frequency of its peak."""

    # The finest filter of a bank has fallen to this share of its peak at the Nyquist frequency.
    nyquist_gain: ClassVar[float] = 0.1

    @property
    def cycles(self) -> float:
        """The standard deviation in time, in periods of the peak frequency."""
        raise NotImplementedError

    def response(self, ratio: Any, xp: ModuleType = np) -> Any:
        """Returns the gain at positive `ratio`, computed with NumPy or `jax.numpy`."""
        raise NotImplementedError

    def support(self, gain: float) -> tuple[float, float]:
        """Returns the ratios below and above the peak where `gain` times the peak is left."""

        def excess(ratio: float) -> float:
            return float(self.response(np.float64(ratio))) - 2 * gain

        lowest, highest = 1e-12, 2.0
        while excess(highest) > 0:
            highest *= 2
        low = scipy.optimize.brentq(excess, lowest, 1) if excess(lowest) < 0 else 0.0
        return low, scipy.optimize.brentq(excess, 1, highest)


@dataclasses.dataclass(frozen=True)
class Morse(Wavelet):
    """The generalised Morse wavelet (Lilly and Olhede, IEEE Trans. Signal Process. 60, 2012)."""

    gamma: float
    beta: float
    nyquist_gain: ClassVar[float] = 0.5

    @property
    def cycles(self) -> float:
        gamma, beta = self.gamma, self.beta

        def log_moment(order: float) -> float:
            return scipy.special.gammaln((order + 1) / gamma) - (order + 1) / gamma * math.log(2)

        def moment(shift: float) -> float:
            return math.exp(log_moment(2 * beta + shift) - log_moment(2 * beta))

        peak = (beta / gamma) ** (1 / gamma)
        slope_energy = (
            beta**2 * moment(-2)
            + gamma**2 * moment(2 * gamma - 2)
            - 2 * beta * gamma * moment(gamma - 2)
        )
        return peak**2 * math.sqrt(slope_energy) / (2 * math.pi)

    def response(self, ratio: Any, xp: ModuleType = np) -> Any:
        # In logs, and capped where the gain is long since zero, because the powers overflow.
        log_power = xp.minimum(self.gamma * xp.log(ratio), 20.0)
        return 2 * xp.exp(self.beta / self.gamma * (log_power - xp.expm1(log_power)))


@dataclasses.dataclass(frozen=True)
class Morlet(Wavelet):
    """The analytic Morlet wavelet, MATLAB's "amor": a unit Gaussian about 6 radians."""

    @property
    def cycles(self) -> float:
        return 6 * math.sqrt(2) / (2 * math.pi)

    def response(self, ratio: Any, xp: ModuleType = np) -> Any:
        return 2 * xp.exp(-((6 * (ratio - 1)) ** 2) / 2)


@dataclasses.dataclass(frozen=True)
class Bump(Wavelet):
    """The bump wavelet, which is zero outside 5 +- 0.6 radians."""

    @property
    def cycles(self) -> float:
        return 5 * 5.847705 / (2 * math.pi)

    def response(self, ratio: Any, xp: ModuleType = np) -> Any:
        room = 1 - (5 * (ratio - 1) / 0.6) ** 2
        return 2 * xp.exp(1 - 1 / xp.maximum(room, 1e-6))


def make_wavelet(name: str, gamma: float, time_bandwidth: float) -> Wavelet:
    """Returns the wavelet called `name`. The two numbers shape the Morse wavelet only."""
    check_choice("wavelet", name, ("morse", "morlet", "bump"))
    if name != "morse":
        return Morlet() if name == "morlet" else Bump()
    gamma = positive_number("gamma", gamma)
    time_bandwidth = positive_number("time_bandwidth", time_bandwidth)
    if not 1 <= gamma <= time_bandwidth:
        raise InputError(
            "A Morse wavelet needs 1 <= gamma <= time_bandwidth, but gamma is "
            f"{gamma:g} and time_bandwidth is {time_bandwidth:g}. The defaults are 3 and 60."
        )
    return Morse(gamma, time_bandwidth / gamma)
