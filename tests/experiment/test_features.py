import threading

import jax.numpy as jnp
import numpy as np
import pytest
import pywt
import scipy.signal
from sklearn.preprocessing import StandardScaler

from jaxeeg.errors import InputError
from jaxeeg.experiment.features import cache
from jaxeeg.experiment.features.cache import cached_features
from jaxeeg.experiment.features.front_ends import FrontEnd
from jaxeeg.experiment.features.normalisation import Scaler, standardise_examples
from jaxeeg.experiment.features.reader import ExampleReader
from jaxeeg.experiment.fields import to_settings
from jaxeeg.experiment.learners.networks.architecture import Architecture
from jaxeeg.experiment.study import Study
from tests.experiment.small import small_config


def study_of(**overrides):
    return Study(to_settings(small_config(**overrides)))


def energies(x):
    return np.stack([(d**2).sum(-1) for d in pywt.wavedec(x, "db4", level=4)[1:]], axis=-1)


def test_baseline_removal_is_equation_3_of_the_dwt_paper():
    study = study_of(
        features__name="dwt",
        features__kinds="energy",
        features__remove_baseline=True,
        window__seconds=1,
        data__channels="P4,F3",
    )
    trial = study.dataset[5]
    rest = np.mean([energies(part) for part in np.split(trial.baseline[[4, 0]], 3, axis=1)], axis=0)
    expected = [energies(part) - rest for part in np.split(trial.eeg[[4, 0]], 4, axis=1)]
    stored = cached_features(study).read(np.flatnonzero(study.windows["record"] == 5))
    np.testing.assert_allclose(stored, expected, rtol=1e-3, atol=0.1)


def test_the_cache_serves_only_what_it_was_made_from():
    def path(**overrides):
        return cached_features(study_of(**overrides)).path

    first = path()
    written = first.stat().st_mtime_ns
    assert path(task__target="arousal", split__protocol="loso", learner="knn", seed=3) == first
    assert first.stat().st_mtime_ns == written
    others = [
        path(data__options__seed=1),
        path(data__channels="F3"),
        path(window__hop=1),
        path(preprocess__reference="average"),
        path(features__remove_baseline=True),
    ]
    assert len({first, *others}) == 6


def spectrum_of_covariance(x, sfreq):
    return jnp.linalg.eigvalsh(x @ x.swapaxes(1, 2))


@pytest.mark.parametrize("name", ["band_power", spectrum_of_covariance])
def test_batches_keep_their_order_and_only_shipped_front_ends_meet_threads(monkeypatch, name):
    study = study_of(features__name=name, data__channels="F4,P3")
    whole = np.concatenate(list(cache._compute(study)))
    threads, call = set(), FrontEnd.__call__

    def noting(self, windows):
        threads.add(threading.current_thread())
        return call(self, windows)

    monkeypatch.setattr(FrontEnd, "__call__", noting)
    monkeypatch.setattr(cache, "batch_length", lambda *shapes: 4)
    batches = list(cache._compute(study))
    assert len(batches) > 4
    np.testing.assert_allclose(np.concatenate(batches), whole, rtol=1e-4)
    assert (threads == {threading.current_thread()}) == callable(name)


def test_a_truncated_cache_is_computed_again():
    study = study_of(data__channels="Fz")
    store = cached_features(study)
    rows = np.arange(len(store))
    expected, content = store.read(rows), store.path.read_bytes()
    store.path.unlink()
    store.path.write_bytes(content[:-100])
    np.testing.assert_array_equal(cached_features(study).read(rows), expected)


def test_large_stores_are_read_without_mapping(monkeypatch):
    store, rows = cached_features(study_of()), np.array([7, 0, 7, 143])
    expected = store.read(rows)
    monkeypatch.setattr(cache, "_MAPPED_BYTES", 0)
    np.testing.assert_array_equal(store.read(rows), expected)


def test_trials_of_unequal_length_are_padded_with_zeros():
    study = study_of(features__name="raw", window__seconds=0, data__options__jitter=0.5)
    shortest = int(study.lengths.argmin())
    (stored,) = cached_features(study).read(np.array([shortest]))
    np.testing.assert_array_equal(stored[:, : study.lengths.min()], study.dataset[shortest].eeg)
    assert study.is_padded and not stored[:, study.lengths.min() :].any()


@pytest.mark.parametrize(("mode", "column"), [("trial", "trial_index"), ("subject", "subject")])
def test_each_trial_or_subject_is_normalised_by_itself(mode, column):
    study = study_of(features__normalise=mode, window__seconds=1)
    store = cached_features(study)
    rows = np.flatnonzero(study.windows[column] == study.windows[column].iloc[-1])
    expected = StandardScaler().fit_transform(store.read(rows).reshape(len(rows), -1))
    actual = ExampleReader(study, store)(rows).features()
    np.testing.assert_allclose(actual.reshape(len(rows), -1), expected, atol=1e-3)
    assert any(f"reads all of each test {mode}'s signal" in text for text in study.notices())


def test_statistics_in_batches_equal_scikit_learns():
    x = np.random.default_rng(0).normal(4000, 20, (50, 6)).astype(np.float32)
    x[:, 0] = 4000.1
    scaler = Scaler.fit((part, None) for part in np.array_split(x, 7))
    np.testing.assert_allclose(scaler(x), StandardScaler().fit_transform(x), atol=1e-3)


def test_padding_does_not_enter_any_statistic():
    x = np.random.default_rng(0).normal(3, 2, (1, 2, 40)).astype(np.float32)
    padded, lengths = np.pad(x, ((0, 0), (0, 0), (0, 9))), np.array([40])
    np.testing.assert_allclose(Scaler.fit([(padded, lengths)], 1).sd, x.std(-1).T, rtol=1e-5)
    expected = (x - x.mean()) / x.std()
    np.testing.assert_allclose(standardise_examples(padded, lengths)[..., :40], expected, atol=1e-5)


def test_features_land_in_their_cells_of_the_scalp_grid():
    problem = study_of(learner="network", model__name="continuous_cnn").problem
    x = np.arange(1.0, 21).reshape(1, 5, 4)
    grid = Architecture(problem).arrange(x)
    assert grid.shape == (1, 4, 9, 9) and np.count_nonzero(grid) == 20
    np.testing.assert_array_equal(grid[0, :, 2, 2], x[0, 0])  # F3
    np.testing.assert_array_equal(grid[0, :, 6, 6], x[0, 4])  # P4


def test_a_scalogram_can_keep_its_own_aspect_ratio():
    problem = study_of(
        features__name="scalogram", features__size="82,-1", window__seconds=1
    ).problem
    assert problem.example_shape == (5, 82, 256)  # from 41 scales by 128 samples


def test_a_network_says_which_features_it_needs():
    with pytest.raises(InputError, match=r"features\.name to scalogram"):
        Architecture(study_of(model__name="resnet").problem)


@pytest.mark.parametrize("bands", ["[(8, 12), (20, 30)]", {"a": (8, 12), "b": [20, 30]}])
def test_band_power_takes_its_bands(bands):
    study = study_of(features__options__bands=bands)
    freqs, density = scipy.signal.welch(study.dataset[0].eeg[:, :256], 128, nperseg=128)
    expected = [density[:, (a <= freqs) & (freqs < b)].sum(axis=1) for a, b in ((8, 12), (20, 30))]
    np.testing.assert_allclose(
        cached_features(study).read(np.arange(1))[0].T, np.log(expected), atol=1e-3
    )
