import contextlib
import errno
import fcntl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from jaxeeg._files import write_text
from jaxeeg.buckets import mirror, store
from jaxeeg.buckets.claims import claiming, exclusive
from jaxeeg.buckets.mirror import local_path, pull, push, shown
from jaxeeg.errors import InputError


def content(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_text() for file in files}


def test_changes_and_deletions_reach_another_machine(url, new_machine, monkeypatch):
    here, disk = local_path(url), mirror._roots
    for name in ("a b.txt", "deep/ü.txt", "old", ".partial-1-x", "x.lock"):
        write_text(here / name, "1")
    push(here)
    new_machine()
    there, other_disk = pull(local_path(url)), mirror._roots
    assert content(there) == {"a b.txt": "1", "deep/ü.txt": "1", "old": "1"}
    write_text(there / "a b.txt", "2")
    (there / "old").unlink()
    push(there, prune=True)
    assert other_disk != disk
    monkeypatch.setattr(mirror, "_roots", disk)
    fetched = []
    monkeypatch.setattr(
        store, "download", lambda *a, do=store.download: fetched.append(a[0]) or do(*a)
    )
    assert (
        content(pull(here)).items() - {(".partial-1-x", "1"), ("x.lock", "1")}
        == content(there).items()
    )
    assert fetched == [f"{url}/a b.txt"]
    assert shown(f"See {here / 'deep'}.") == f"See {url}/deep."
    assert local_path(Path(url)) == here


def test_a_marker_is_never_there_without_its_folder(url, new_machine, monkeypatch):
    folder, upload = local_path(url), store.upload
    for name in ("fold.json", "checkpoints/1/manifest.json", "checkpoints/1/z", "weights"):
        write_text(folder / name, "1")

    def failing(path, to):
        if path.name == "weights":
            raise InputError("lost")
        upload(path, to)

    monkeypatch.setattr(store, "upload", failing)
    with pytest.raises(InputError):
        push(folder)
    assert list(store.listing(url)) == ["checkpoints/1/z"]


def test_an_objects_name_cannot_lead_out_of_the_copy(new_machine, monkeypatch):
    names = ("../../out", "/etc/out", "a/../../out", "a\\..\\..\\out")
    monkeypatch.setattr(store, "listing", lambda _: dict.fromkeys(names, store.Entry(1, "1")))
    monkeypatch.setattr(store, "download", lambda *what: pytest.fail(f"fetched {what}"))
    assert not pull(local_path("file:///somewhere")).exists()


def test_one_of_many_gets_a_claim_and_it_is_free_afterwards(url, new_machine):
    lock, together = local_path(url) / ".lock", threading.Barrier(4)
    inside, most = [], []

    def work(_):
        together.wait()
        with exclusive(lock):
            inside.append(1)
            time.sleep(0.05)
            most.append(len(inside))
            inside.pop()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert most == [1] * 4
    assert len(store.listing(f"{url}/.claims")) == 1


def test_a_live_claim_outlasts_its_time_and_a_dead_one_does_not(url, new_machine, monkeypatch):
    monkeypatch.setenv("JAXEEG_CLAIM_SECONDS", "1.5")
    live, dead = (local_path(url) / name / ".lock" for name in ("live", "dead"))
    store.write(f"{url}/dead/.claims/.lock/000007", b"2.0 killed 3")
    with exclusive(live):
        start = time.monotonic()
        with claiming([live, dead], 2, wait=False) as taken:
            assert taken == [dead] and time.monotonic() - start > 2
        with claiming([live], 1, wait=False) as taken:
            assert taken == []


def test_a_worker_that_lost_its_claim_writes_nothing_more(url, new_machine):
    folder = local_path(url)
    with exclusive(folder / ".lock"):
        store.write(f"{url}/.claims/.lock/000002", b"60 successor 0")
        write_text(folder / "late", "1")
        with pytest.raises(InputError, match="Another worker has taken over"):
            push(folder)
    assert "late" not in store.listing(url)


def test_a_claim_whose_reply_was_lost_is_still_ones_own(url, new_machine, monkeypatch):
    write = store.write

    def twice(*arguments, **options):
        with contextlib.suppress(FileExistsError):
            write(*arguments, **options)
        write(*arguments, **options)

    monkeypatch.setattr(store, "write", twice)
    with claiming([local_path(url) / ".lock"], 1, wait=False) as taken:
        assert list(store.listing(f"{url}/.claims/.lock")) == ["000001"] and taken


@pytest.mark.parametrize(
    ("place", "message"),
    [("s3://careless/run", "conditional writes"), ("s3://absent/run", "Create the bucket")],
)
def test_a_store_that_cannot_be_safe_is_refused(s3, new_machine, place, message):
    with pytest.raises(InputError, match=message), exclusive(local_path(place) / ".lock"):
        pytest.fail("claimed")


def test_without_flock_a_folder_is_refused_and_no_marker_stays(tmp_path, monkeypatch):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", missing)
    with pytest.raises(InputError, match=r"no file locks.*file:///"), exclusive(tmp_path / ".lock"):
        pytest.fail("claimed")
    monkeypatch.undo()
    with claiming([tmp_path / ".lock"], 1, wait=False) as taken:
        assert taken
