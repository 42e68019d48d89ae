"""Why four formats have code of ours, though each has a library. If one fails, use the library."""

import subprocess
import sys
import tracemalloc

import mne
import mne_bids
import numpy as np
import pytest
import scipy.io

from jaxeeg.data import open_recording
from jaxeeg.data.formats import matlab
from jaxeeg.data.formats.biosemi import Bdf
from jaxeeg.data.formats.sources import SourceFile
from jaxeeg.errors import InputError
from tests.datasets import formats


def test_mne_takes_a_bdf_download_that_was_cut_short_for_a_shorter_recording(tmp_path):
    digital = np.random.default_rng(0).integers(-(2**23), 2**23, (3, 32))
    path = formats.write_bdf(tmp_path / "s24.bdf", ["Fp1", "Cz", "Status"], digital, 8)
    path.write_bytes(path.read_bytes()[: -3 * 3 * 8])
    assert mne.io.read_raw_bdf(path, verbose="error").n_times == 24
    with pytest.raises(InputError):
        Bdf(path)


def test_mne_loses_the_bits_of_a_trigger_signal_without_a_label(tmp_path):
    digital = np.random.default_rng(0).integers(2**23, size=(3, 32))
    path = formats.write_bdf(tmp_path / "s24.bdf", ["Fp1", "Cz", ""], digital, 8)
    np.testing.assert_array_equal(Bdf(path).triggers() & 0xFFFF, digital[2] & 0xFFFF)
    theirs = mne.io.read_raw_bdf(path, verbose="error").get_data()[2]
    assert not np.array_equal(theirs.astype(int) & 0xFFFF, digital[2] & 0xFFFF)


def test_scipy_holds_all_subjects_of_a_matlab_variable_at_once(tmp_path):
    subjects = np.random.default_rng(0).normal(size=(16, 500, 500))
    path = formats.write_matlab(
        tmp_path / "all.mat", {"data": formats.cells(list(subjects))}, "5-uncompressed"
    )

    def ours():
        with matlab.open_matlab(SourceFile(path)) as root:
            return [matlab.load(x).sum() for _, data in root.children() for _, x in data.children()]

    def peak(read):
        tracemalloc.start()
        try:
            np.testing.assert_allclose(read(), subjects.sum((1, 2)))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert 3 * peak(ours) < peak(lambda: [x.sum() for x in scipy.io.loadmat(path)["data"].ravel()])


@pytest.mark.filterwarnings("ignore")
def test_mne_bids_drops_an_event_without_an_onset_and_does_not_warn(tmp_path, recwarn):
    where = mne_bids.BIDSPath("01", task="a", datatype="eeg", suffix="eeg", root=tmp_path)
    file = where.copy().update(extension=".edf").mkdir().fpath
    signals = np.random.default_rng(0).normal(0, 2e-5, (2, 1280))
    mne.io.RawArray(signals, mne.create_info(["F3", "F4"], 128, "eeg"), verbose="error").export(
        file
    )
    events = "onset\tduration\ttrial_type\n1\t2\tcalm\nn/a\t2\ttense\n"
    file.with_name("sub-01_task-a_events.tsv").write_text(events)
    assert list(mne_bids.read_raw_bids(where).annotations.description) == ["calm"]
    assert not [each for each in recwarn if "onset" in str(each.message)]
    assert any("onset" in text for text in open_recording(file).warnings)


def test_tensorboardx_imports_pytorch_into_every_run():
    def imports_torch(module):
        program = f"import sys, {module}; sys.exit('torch' in sys.modules)"
        return subprocess.run([sys.executable, "-c", program]).returncode == 1

    assert imports_torch("tensorboardX") and not imports_torch("jaxeeg.training.monitoring.logs")
