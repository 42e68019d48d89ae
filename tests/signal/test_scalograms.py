import jax
import mne
import numpy as np
import pytest
import scipy.signal

from jaxeeg.errors import InputError
from jaxeeg.signal import cwt, resize, scalogram, scalogram_rgb
from jaxeeg.signal.decimation import plan_groups
from jaxeeg.signal.filter_bank import make_filter_bank
from tests.signal.references import eeg_like, imresize, imresize_axis, noise, relative_error


def with_hard_cases(x):
    """Adds band-passed, offset and mains-ridden copies of signals at 128 Hz, and white noise."""
    band_pass = scipy.signal.butter(6, (4, 45), "bandpass", fs=128, output="sos")
    mains = 40 * np.sin(2 * np.pi * 50 * np.arange(x.shape[-1]) / 128)
    extra = [scipy.signal.sosfiltfilt(band_pass, x[0]), x[0] + 3e4, x[0] + mains, noise(len(mains))]
    return np.concatenate([x, extra])


def assert_within_limits(x, size, **options):
    exact = np.asarray(scalogram(x, 128, size, exact=True, **options))
    fast = scalogram(x, 128, size, **options)
    assert relative_error(fast, exact, axis=(-2, -1)) < 0.005
    assert relative_error(fast, exact, axis=-1) < 0.02


@pytest.mark.parametrize(
    ("n_in", "n_out"), [(100, 224), (768, 22), (61, 32), (7, 7), (50, 1), (9, 2), (1, 5), (2, 3)]
)
@pytest.mark.parametrize("largest_dense", [2**20, 40])
def test_resizing_is_mirrored_antialiased_cubic(n_in, n_out, largest_dense, monkeypatch):
    monkeypatch.setattr(resize, "LARGEST_DENSE", largest_dense)
    x = noise(2, n_in)
    resized = jax.jit(resize.pixel_resizer(n_in, n_out).__call__)(x)
    np.testing.assert_allclose(resized, imresize_axis(x, n_out, -1), atol=2e-6)


@pytest.mark.parametrize(
    ("scale", "function"), [("magnitude", np.abs), ("power", np.square), ("log", np.log)]
)
def test_exact_is_the_resized_transform(scale, function):
    x = eeg_like(2, 256)
    expected = imresize(function(np.abs(cwt(x, 128)[0])), (64, 20))
    assert relative_error(scalogram(x, 128, (64, 20), scale=scale, exact=True), expected) < 1e-5


def test_none_keeps_an_axis():
    x = eeg_like(2, 256)
    magnitude = np.abs(cwt(x, 128)[0])
    assert relative_error(scalogram(x, 128, None), magnitude) < 1e-6
    assert relative_error(scalogram(x, 128, [8, None]), imresize_axis(magnitude, 8, -2)) < 1e-6


@pytest.mark.parametrize(
    ("n_times", "size", "options"),
    [
        (7680, (224, 224), {}),
        (512, (32, 32), {}),
        (512, (32, 32), {"scale": "power"}),
        (512, (32, 32), {"scale": "log"}),
        (512, (None, 128), {"wavelet": "morlet"}),
        (1021, (None, 29), {}),
        (1021, (None, 32), {"wavelet": "bump", "scale": "power"}),
        (1024, (None, 32), {"boundary": "periodic", "wavelet": "bump"}),
        (1024, (None, 1), {"time_bandwidth": 10, "voices": 4}),
        (384, (16, 16), {"freq_limits": (4, 64), "gamma": 2}),
        (128, (224, 224), {}),
    ],
)
def test_fast_stays_within_its_limits(n_times, size, options):
    assert_within_limits(with_hard_cases(eeg_like(2, n_times)), size, **options)


def test_fast_stays_within_its_limits_on_a_long_signal():
    assert_within_limits(eeg_like(1, 102_366), (None, 224), voices=1)


@pytest.mark.parametrize(("n_times", "size"), [(7680, (224, 224)), (512, (32, 32))])
def test_fast_stays_within_its_limits_on_real_eeg(real_eeg, n_times, size):
    raw = mne.io.read_raw_edf(real_eeg / "eegmat" / "Subject07_2.edf", verbose="error")
    x = with_hard_cases(raw.get_data([0, 17], units="uV"))
    assert_within_limits(x.reshape(-1, n_times), size)


def test_a_minute_needs_few_transforms_and_few_samples():
    groups = plan_groups(make_filter_bank(7680, 128), 224)
    assert len(groups) <= 8
    assert sum(len(group.bank.peaks) * group.length for group in groups) < 100 * 15360 / 6


def test_constants_grow_no_faster_than_the_signal():
    assert resize.pixel_resizer(400_000, 224).weights.size < 12 * 400_000


def test_rgb_follows_the_jet_recipe():
    ramp = np.arange(1, 33) / 32
    hump = np.concatenate([ramp, np.ones(31), ramp[::-1]])
    padded = np.pad(hump, (48, 49))
    jet = np.stack([padded[start : start + 128] for start in (0, 32, 64)], axis=-1)
    np.testing.assert_equal(jet[[0, 63, 127]], [[0, 0, 0.53125], [0.5, 1, 0.5], [0.5, 0, 0]])

    x = eeg_like(2, 128) * [[1], [100]]
    with jax.enable_x64(True):
        magnitudes = np.abs(cwt(x, 128, voices=12)[0])
        pictures = np.asarray(scalogram_rgb(x, 128, (60, 40), voices=12))
    for picture, magnitude in zip(pictures, magnitudes, strict=True):
        levels = np.round(255 * (magnitude - magnitude.min()) / np.ptp(magnitude)).astype(int)
        colours = jet[levels.clip(0, 127)].transpose(2, 0, 1)
        np.testing.assert_allclose(picture, imresize(colours, (60, 40)).clip(0, 1), atol=1e-9)


@pytest.mark.parametrize("size", [224, (224,), (0, 224), (22.4, 224)])
def test_a_bad_size_is_explained(size):
    with pytest.raises(InputError, match="size must be"):
        scalogram(noise(128), 128, size)


def test_a_bad_scale_is_explained():
    with pytest.raises(InputError, match="magnitude, power, log"):
        scalogram(noise(128), 128, scale="db")
