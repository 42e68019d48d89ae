import pickle
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
import scipy.io

from jaxeeg.data.formats import matlab, matlab5, sources
from jaxeeg.data.formats.biosemi import Bdf, onsets
from jaxeeg.data.formats.pickles import read_arrays
from jaxeeg.data.formats.sources import SourceFile, by_name, find_files
from jaxeeg.errors import InputError
from tests.datasets import formats
from tests.datasets.formats import cells, damaged_copies, python2_pickle, write_matlab

ARRAY = np.random.default_rng(0).normal(size=(2, 3, 4))
VARIABLES = {"x": ARRAY, "s": {"name": "Fp1", "parts": cells([ARRAY[0], np.zeros((0, 0)), "é"])}}
LOADED = [ARRAY, {"name": "Fp1", "parts": [ARRAY[0], np.zeros((0, 0)), "é"]}]
WRITTEN_BY_MATLAB = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"


def saved(path, content):
    path.write_bytes(content)
    return SourceFile(path)


def outcomes(path, content, read, count, **where):
    """Yields what `read` makes of the damaged copies that it accepts. None may be a truncation."""
    for truncated, copy in damaged_copies(content, count, **where):
        try:
            result = read(saved(path, copy))
        except InputError as error:
            assert path.name in str(error)
        else:
            assert not truncated
            yield result


@pytest.mark.parametrize("protocol", range(6))
def test_pickles_of_python_3(tmp_path, protocol):
    arrays = {
        "c": ARRAY,
        "fortran": np.asfortranarray(ARRAY),
        "permuted": ARRAY.transpose(1, 2, 0),
        "strided": ARRAY[:, ::2].astype(">f4"),
    }
    file = saved(tmp_path / "a.dat", pickle.dumps(arrays, protocol))
    np.testing.assert_equal(read_arrays(file, *arrays), list(arrays.values()))


@pytest.mark.filterwarnings("ignore")
def test_pickle_of_python_2(tmp_path):
    content = python2_pickle({"c": ARRAY, "f": np.asfortranarray(ARRAY)})
    with pytest.raises(UnicodeDecodeError):
        pickle.loads(content)
    np.testing.assert_equal(pickle.loads(content, encoding="latin1"), {"c": ARRAY, "f": ARRAY})
    np.testing.assert_equal(read_arrays(saved(tmp_path / "a.dat", content), "c", "f"), [ARRAY] * 2)


def test_pickle_runs_nothing(tmp_path):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    with pytest.raises(InputError, match="not allowed"):
        read_arrays(saved(tmp_path / "a.dat", pickle.dumps({"data": Marker()})), "data")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps({"data": np.array([None])}), "only numbers"),
        (pickle.dumps({"data": [1.0]}), "not a NumPy array"),
        (pickle.dumps({"other": ARRAY}), "no entry 'data'"),
        (pickle.dumps({(1, 2): ARRAY}), "not text"),
        (pickle.dumps({"data": [0.5] * 20_000}), "limit"),
        (b"\x80\x05" + pickle.BYTEARRAY8 + struct.pack("<Q", 2**50), "too early"),
        (pickle.NONE + pickle.LONG_BINPUT + b"\xff\xff\xff\x7f", "too early"),
        (b"", "too early"),
    ],
    ids=range(8),
)
def test_unfit_pickles(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_arrays(saved(tmp_path / "a.dat", content), "data")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("protocol", ["python 2", 0, 2, 5])
def test_damaged_pickles(tmp_path, protocol):
    arrays = {"x": ARRAY}
    content = python2_pickle(arrays) if protocol == "python 2" else pickle.dumps(arrays, protocol)
    for (array,) in outcomes(tmp_path / "a.dat", content, lambda f: read_arrays(f, "x"), 200):
        # A pickle has no checksum, so samples can differ; but only as Python itself reads them.
        try:
            expected = pickle.loads((tmp_path / "a.dat").read_bytes(), encoding="latin1")["x"]
        except Exception:  # The damage is in a part that we pass over.
            assert np.count_nonzero(array != ARRAY) <= 3  # the most bytes that were overwritten
            continue
        np.testing.assert_array_equal(array, expected)


@pytest.mark.parametrize("version", formats.MATLAB_VERSIONS)
def test_matlab_versions_read_alike_even_when_damaged(tmp_path, version):
    path = write_matlab(tmp_path / "a.mat", VARIABLES, version)

    def read(file):
        return matlab.read_variables(file, "x", "s")

    np.testing.assert_equal(read(SourceFile(path)), LOADED)
    with pytest.raises(InputError, match=r"no variable 'y'; it holds: (x, s|s, x)"):
        matlab.read_variables(SourceFile(path), "y")
    for loaded in outcomes(path, path.read_bytes(), read, 40 if version == "7.3" else 300):
        if version == "5":  # the only one with a checksum
            np.testing.assert_equal(loaded, LOADED)


def plain(value):
    """Turns what `loadmat` returns into what `matlab.load` should."""
    if type(value) is not np.ndarray or value.dtype.kind == "c":
        return None
    if value.dtype.names:
        entries = [{k: plain(e[k]) for k in value.dtype.names} for e in value.ravel("F")]
        return entries[0] if len(entries) == 1 else entries
    if value.dtype == object:
        return [plain(entry) for entry in value.ravel("F")]
    if value.dtype.kind == "U":
        return [row.rstrip() for row in value] if value.size > 1 else "".join(value)
    return value


def test_files_written_by_matlab_read_as_scipy_reads_them():
    paths = sorted(WRITTEN_BY_MATLAB.glob("test*_[67].*.mat"))
    if not paths:
        pytest.skip("this SciPy was installed without its test data")
    for path in paths:
        name = path.name.split("_")[0]
        reference = path.with_name("testdouble_7.4_GLNX86.mat") if name == "testhdf5" else path
        expected = {k: plain(v) for k, v in scipy.io.loadmat(reference).items() if k[0] != "_"}
        with matlab.open_matlab(SourceFile(path)) as root:
            np.testing.assert_equal(matlab.load(root), expected, err_msg=path.name)


def test_compressed_variable_may_be_padded_or_lack_its_checksum(tmp_path):
    content = write_matlab(tmp_path / "a.mat", {"x": ARRAY}).read_bytes()
    for packed in (zlib.compress(zlib.decompress(content[136:]) + bytes(8)), content[136:-4]):
        file = saved(
            tmp_path / "a.mat", content[:128] + struct.pack("<II", 15, len(packed)) + packed
        )
        np.testing.assert_equal(matlab.read_variables(file, "x"), [ARRAY])


def test_matlab_limits(tmp_path, monkeypatch):
    path = write_matlab(tmp_path / "a.mat", {"x": cells([ARRAY])}, "5-uncompressed")
    content = bytearray(path.read_bytes())
    content[160:168] = struct.pack("<ii", 2**30, 2**30)
    with pytest.raises(InputError, match="cells; the limit"):
        matlab.read_variables(saved(path, content), "x")

    path = write_matlab(tmp_path / "b.mat", {"x": ARRAY}, "7.3")
    with h5py.File(path, "a") as file:
        file.create_dataset("huge", (2**20, 2**20), "f8", chunks=True)
    with pytest.raises(InputError, match="limit of 4 GiB"):
        matlab.read_variables(SourceFile(path), "huge")
    with h5py.File(path, "a") as file:
        del file["huge"]
        loop = file.create_group("loop")
        loop["self"] = loop
    with pytest.raises(InputError, match="nested"):
        matlab.read_variables(SourceFile(path), "loop")
    with h5py.File(path, "a") as file:
        file["other"] = h5py.ExternalLink("a.mat", "x")
    with pytest.raises(InputError, match="outside itself"):
        matlab.read_variables(SourceFile(path), "other")

    monkeypatch.setattr(matlab5, "MAX_ARRAYS", 3)
    with pytest.raises(InputError, match="limit of 3 arrays"):
        matlab.read_variables(SourceFile(write_matlab(tmp_path / "c.mat", VARIABLES)), "s")


def assert_reads_as_mne(path):
    raw, bdf = mne.io.read_raw_bdf(path, verbose="error"), Bdf(path)
    assert (bdf.sfreq, bdf.n_times) == (raw.info["sfreq"], raw.n_times)
    signals = raw.get_data()
    np.testing.assert_allclose(bdf.read(bdf.labels[:2], 3, 21), signals[:2, 3:21] * 1e6, atol=1e-6)
    np.testing.assert_array_equal(bdf.triggers() & 0xFFFF, signals[-1].astype(int) & 0xFFFF)


def test_real_bdf_reads_as_mne_reads_it(real_eeg):
    paths = sorted((real_eeg / "formats").rglob("*.bdf"))
    assert paths
    for path in paths:
        assert_reads_as_mne(path)


def test_generated_bdf_reads_as_mne_reads_it_even_when_damaged(tmp_path):
    digital = np.random.default_rng(0).integers(-(2**23), 2**23, (3, 32))
    path = formats.write_bdf(tmp_path / "a.bdf", ["Fp1", "Cz", "Status"], digital, 8)
    assert_reads_as_mne(path)
    content = path.read_bytes()
    assert Bdf(saved(path, content[:236] + b"-1      " + content[244:]).path).n_times == 32
    with pytest.raises(InputError, match="9999 signals; the limit"):
        Bdf(saved(path, content[:252] + b"9999" + content[256:]).path)

    def read(file):
        bdf = Bdf(file.path)
        return bdf.read(["Fp1", "Cz"], 0, bdf.n_times)

    # BDF has no checksum, so a unit or range that turns into another valid one cannot be noticed.
    calibration = slice(256 + 3 * 96, 256 + 3 * 136)
    for signals in outcomes(path, content, read, 300, within=1024):
        if path.read_bytes()[calibration] == content[calibration]:
            np.testing.assert_array_equal(signals, formats.bdf_microvolts(digital[:2]))
        else:  # Each signal is then still its samples, at another scale and offset.
            correlations = np.diag(np.corrcoef(signals, digital[:2]), 2)
            np.testing.assert_allclose(np.abs(correlations), 1, atol=1e-4)


def test_onsets_are_changes():
    assert list(onsets(np.array([1, 0, 1, 1, 0, 1], bool))) == [2, 5]


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


def found(source):
    return by_name((match[0].lower(), file) for match, file in find_files(source, r".*\.dat"))


def test_finding_files(tmp_path):
    members = {"../../s2.dat": "two", "x\\s10.dat": "", "s1.dat": "", "__MACOSX/._s2.dat": ""}
    archive(tmp_path / "all.zip", members)
    for name in ("S1.DAT", "._s1.dat", "unfinished.zip"):
        (tmp_path / name).touch()
    (tmp_path / "loop").symlink_to(tmp_path)
    files = found(tmp_path)
    assert list(files) == ["s1.dat", "s2.dat", "s10.dat"] and not files["s1.dat"].member
    named = pytest.raises(InputError, match=r"s2\.dat in .*all\.zip is bad")
    with named, files["s2.dat"].local() as path:
        assert path.read_text() == "two" and path.parent.name.startswith("jaxeeg-")
        raise InputError(f"{path} is bad")
    assert not path.exists()
    (tmp_path / "copy").mkdir()
    (tmp_path / "copy" / "s1.dat").touch()
    with pytest.raises(InputError, match=r"two copies of s1\.dat"):
        found(tmp_path)


@pytest.mark.parametrize("limit", ["MAX_MEMBER_BYTES", "MAX_UNPACKED_BYTES", "MAX_ENTRIES"])
def test_source_limits(tmp_path, monkeypatch, limit):
    archive(tmp_path / "a.zip", {"s1.dat": "text"})
    monkeypatch.setattr(sources, limit, 0)
    with pytest.raises(InputError, match=r"the limits are|more than 0 files"):
        found(tmp_path)


def test_damaged_archives(tmp_path):
    path = archive(tmp_path / "a.zip", {"s1.dat": ARRAY.tobytes()})

    def read(file):
        contents = []
        for member in found(file.path).values():
            with member.local() as unpacked:
                contents.append(unpacked.read_bytes())
        return contents

    accepted = [
        each for contents in outcomes(path, path.read_bytes(), read, 200) for each in contents
    ]
    assert set(accepted) == {ARRAY.tobytes()}
