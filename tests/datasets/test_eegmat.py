import hashlib
import http.server
import threading

import edfio
import numpy as np
import pytest

from jaxeeg.data.formats import download
from jaxeeg.data.prepared.dataset import load_dataset
from jaxeeg.errors import InputError
from tests.datasets.generate import assert_holds, write_eegmat


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves two subjects on the loopback interface; tests edit `files` and `cut`."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.lstrip("/")
            site.requests.append(name)
            if name not in site.files:
                self.send_error(404)
                return
            self.send_response(200)
            self.send_header("Content-Length", str(len(site.files[name])))
            self.end_headers()
            self.wfile.write(site.files[name][: 1000 if name == site.cut else None])

        def log_message(self, *args):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as site:
        site.expected = write_eegmat(tmp_path / "site", seconds=1)
        site.files = {path.name: path.read_bytes() for path in (tmp_path / "site").iterdir()}
        sums = [f"{hashlib.sha256(v).hexdigest()} {k}\n" for k, v in site.files.items()]
        site.files["SHA256SUMS.txt"] = "".join(sums).encode()
        site.requests, site.cut = [], ""
        url = f"http://127.0.0.1:{site.server_port}/"
        site.load = lambda: load_dataset("eegmat", data_dir=tmp_path, url=url, subjects=[0, 1])
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        yield site
        site.shutdown()


def test_distributed_form(tmp_path):
    expected = write_eegmat(tmp_path)
    (tmp_path / "Subject01_1.edf").unlink()
    del expected["Subject01", "1"]
    dataset = load_dataset("eegmat", tmp_path)
    assert_holds(dataset, expected)
    assert dataset.sfreq == 500 and dataset.ch_names[6:12] == ("T7", "T8", "C3", "C4", "P7", "P8")
    assert list(dataset.left_out.origin) == ["Subject01_1.edf"]


def test_truncated_file_and_mixed_rates(tmp_path):
    write_eegmat(tmp_path, [0])
    write_eegmat(tmp_path, [1], sfreq=128)
    with pytest.raises(InputError, match="128 Hz and the first file at 500 Hz"):
        load_dataset("eegmat", tmp_path)
    path = tmp_path / "Subject00_2.edf"
    path.write_bytes(path.read_bytes()[:50_000])
    dataset = load_dataset("eegmat", tmp_path, subjects=[0])
    assert dataset.notices[0].startswith("Subject00_2.edf: It is cut short: 2 s of")
    assert dataset[1].eeg.shape == (19, 1000)


@pytest.mark.parametrize(
    ("folder", "sfreq", "seconds"), [("eegmat", 128, [60, 60]), ("formats/eegmat", 500, [180, 60])]
)
def test_real_recordings(real_eeg, caplog, folder, sfreq, seconds):
    dataset = load_dataset("eegmat", real_eeg / folder, subjects=[0])
    assert dataset.sfreq == sfreq and list(dataset.trials.n_times / sfreq) == seconds
    assert list(dataset.label_values.task) == ["rest", "arithmetic"] and not caplog.text
    signals = edfio.read_edf(real_eeg / folder / "Subject00_2.edf").signals[:19]
    reference = np.stack([signal.data[: 60 * sfreq] for signal in signals])
    np.testing.assert_allclose(dataset[1].eeg, reference, atol=1e-4)


def test_download_continues_after_a_failure_and_happens_once(server):
    server.cut = "Subject01_1.edf"
    with pytest.raises(InputError, match=r"Subject01_1\.edf.*closed after 1000"):
        server.load()
    server.cut, server.requests = "", []
    assert_holds(server.load(), server.expected)
    server.load()
    assert server.requests == ["SHA256SUMS.txt", "Subject01_1.edf", "Subject01_2.edf"]


def test_download_is_checked(server, tmp_path, monkeypatch):
    server.files["Subject00_1.edf"] = server.files.pop("Subject00_2.edf")
    with pytest.raises(InputError, match="SHA-256"):
        server.load()
    assert not list((tmp_path / "downloads").rglob("*.edf"))
    del server.files["SHA256SUMS.txt"]
    with pytest.raises(InputError, match=r"Subject00_2\.edf.*404"):
        server.load()
    monkeypatch.setattr(download, "MAX_DOWNLOAD_BYTES", 100)
    server.files["Subject00_2.edf"] = bytes(200)
    with pytest.raises(InputError, match="limit"):
        server.load()
