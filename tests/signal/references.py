"""Plain float64 forms of the transforms, and signals to try them on."""

import jax
import numpy as np


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def eeg_like(n_signals, n_times, seed=0):
    """1/f noise of about 20 microvolts at 128 Hz, with an alpha peak."""
    freqs = np.fft.rfftfreq(n_times, 1 / 128)
    gain = (freqs + 0.3) ** -0.5 + np.exp(-((freqs - 10) ** 2))
    return 50 * np.fft.irfft(np.fft.rfft(noise(n_signals, n_times, seed=seed)) * gain, n_times)


def relative_error(actual, expected, axis=None):
    difference = np.linalg.norm(np.asarray(actual) - expected, axis=axis)
    return np.max(difference / np.linalg.norm(expected, axis=axis))


def morse(w, gamma=3.0, beta=20.0):
    peak = (beta / gamma) ** (1 / gamma)
    return 2 * (w / peak) ** beta * np.exp(peak**gamma - w**gamma)


def morlet(w):
    return 2 * np.exp(-((w - 6) ** 2) / 2) * (w > 0)


def bump(w):
    u = (w - 5) / 0.6
    inside = np.abs(u) < 1
    return 2 * inside * np.exp(1 - 1 / (1 - (u * inside) ** 2))


FILTERS = {"morse": (morse, (20 / 3) ** (1 / 3)), "morlet": (morlet, 6), "bump": (bump, 5)}


def plain_cwt(x, cycles_per_sample, wavelet, margin):
    """Pads, multiplies the whole spectrum by each filter, inverts and crops."""
    response, peak = FILTERS[wavelet]
    padded = np.pad(x, margin, mode="symmetric")
    gains = response(peak * np.fft.rfftfreq(len(padded)) / cycles_per_sample[:, None])
    return np.fft.ifft(np.fft.rfft(padded) * gains, len(padded))[:, margin : margin + len(x)]


def imresize_axis(image, n_out, axis):
    """JAX's antialiased cubic resizing, which differs from MATLAB's only in not mirroring edges."""
    image = np.moveaxis(np.asarray(image, float), axis, -1)
    n_in = image.shape[-1]
    copies = 1 if min(n_in, n_out) > 2 else 3
    margins = [(0, 0)] * (image.ndim - 1) + [(copies * n_in, copies * n_in)]
    shape = (*image.shape[:-1], (2 * copies + 1) * n_out)
    with jax.enable_x64(True):
        resized = np.asarray(jax.image.resize(np.pad(image, margins, "symmetric"), shape, "cubic"))
    return np.moveaxis(resized[..., copies * n_out : (copies + 1) * n_out], -1, axis)


def imresize(image, size):
    return imresize_axis(imresize_axis(image, size[1], -1), size[0], -2)
