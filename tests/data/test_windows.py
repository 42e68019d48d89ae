import numpy as np
import pandas as pd
import pytest

from jaxeeg.data.examples.windows import WindowSettings, baseline_windows, locate_windows
from jaxeeg.errors import InputError


def locate(n_times, **settings):
    row = {"subject": "s", "stimulus": "", "visit": 1, "group": ""}
    records = pd.DataFrame({**row, "trial": str(k)} for k in range(len(n_times)))
    return locate_windows(records, np.array(n_times), 128.0, WindowSettings(**settings))


@pytest.mark.parametrize(
    ("seconds", "hop", "count"), [(1, 0, 60), (3, 0, 20), (4, 2, 29), (0, 0, 1)]
)
def test_the_papers_window_counts(seconds, hop, count):
    windows = locate([7680], seconds=seconds, hop=hop)
    assert list(windows["window"]) == list(range(count))
    assert (windows["start"].iloc[0], windows["stop"].iloc[-1]) == (0, 7680)


def test_whole_trials_keep_their_own_lengths():
    assert list(locate([100, 300])["stop"]) == [100, 300]


def test_recordings_are_cut_into_trials_that_start_with_a_baseline():
    windows = locate([7680], seconds=1, trial_seconds=15, baseline_seconds=3)
    assert windows.groupby("trial").size().to_dict() == {f"0/{k}": 12 for k in range(1, 5)}
    assert list(windows.groupby("trial")["start"].min() / 128) == [3, 18, 33, 48]


def test_no_window_fits():
    with pytest.raises(InputError, match="longest recording lasts 2 s"):
        locate([128, 256], seconds=4)


def test_a_baseline_is_cut_from_its_end_or_mirrored():
    baseline = np.arange(5.0)[None]
    assert baseline_windows(baseline, 2).tolist() == [[[1, 2]], [[3, 4]]]
    assert baseline_windows(baseline, 7).tolist() == [[[1, 0, 0, 1, 2, 3, 4]]]
