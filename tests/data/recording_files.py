"""Writes small recordings in each format, for the tests of the readers."""

import struct

import edfio
import mne
import numpy as np

NAMES = ("Fp1", "C3", "Cz", "O2")


def noise(n_times, n_chans=4, seed=0):
    """Microvolts with two decimals, so that text holds them exactly."""
    return np.random.default_rng(seed).normal(0, 20, (n_chans, n_times)).round(2)


def make_raw(x, sfreq=128.0, names=NAMES, types="eeg", events=()):
    raw = mne.io.RawArray(x * 1e-6, mne.create_info(list(names), sfreq, types), verbose="error")
    if events:
        raw.set_annotations(mne.Annotations(*zip(*events, strict=True)))
    return raw


def write_edf(path, x, sfreq=128, names=NAMES, unit="uV", events=None, extra=()):
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = [
        edfio.EdfSignal(row, sfreq, label=name, physical_dimension=unit)
        for row, name in zip(x, names, strict=True)
    ]
    notes = events and [edfio.EdfAnnotation(*event) for event in events]
    edfio.Edf([*signals, *extra], annotations=notes).write(path)
    return path


def write_brainvision(path, x, sfreq=128, names=NAMES):
    """The one marker is on the last sample but one."""
    channels = "".join(f"Ch{i + 1}={name},,0.5,µV\n" for i, name in enumerate(names))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(names)}\nSamplingInterval={1e6 / sfreq}\n"
        f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n{channels}",
        encoding="utf-8",
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}"
        f"[Marker Infos]\nMk1=Stimulus,S  1,{x.shape[1] - 1},1,0\n"
    )
    (2 * x.T).astype("<f4").tofile(path.with_suffix(".eeg"))
    return path


def write_eeglab(path, x, sfreq=128.0, names=NAMES, fdt=False):
    from scipy.io import savemat

    if fdt:
        x.T.astype("<f4").tofile(path.with_suffix(".fdt"))
    eeg = {
        "data": f"{path.stem}.fdt" if fdt else x,
        "nbchan": len(x),
        "pnts": x.shape[1],
        "trials": 1,
        "srate": sfreq,
        "chanlocs": np.rec.fromarrays([np.array(names, object)], names=["labels"]),
        "event": np.zeros(0),
    }
    savemat(path, {"EEG": eeg}, appendmat=False)
    return path


def write_text(path, head, x, row=lambda i, cells: cells):
    """`row` makes line `i` from the comma-separated samples."""
    lines = (row(i, ",".join(f"{value:.2f}" for value in sample)) for i, sample in enumerate(x.T))
    path.write_text(head + "".join(f"{line}\n" for line in lines), encoding="utf-8")
    return path


def overwrite(path, at, text):
    with path.open("rb+") as stream:
        stream.seek(at)
        stream.write(text.encode("latin-1"))
    return path


def write_cnt(path, blocks, sfreq=128, names=NAMES, events=(), dtype="<i4", counted=True):
    """Neuroscan, in steps of 0.01 µV. `blocks` of (channels, samples) follow one another."""
    setup, width = bytearray(900), np.dtype(dtype).itemsize * len(names)
    struct.pack_into("<H4xH", setup, 370, len(names), sfreq)
    first, n_times = 900 + 75 * len(names), 0
    with path.open("wb") as stream:
        stream.write(setup)
        for k, name in enumerate(names):
            entry = bytearray(name.encode().ljust(75, b"\0"))
            struct.pack_into("<ff", entry, 19, 1 + k % 9, 1 + k // 9)
            struct.pack_into("<f8xf", entry, 59, 204.8, 0.01)
            stream.write(entry)
        for block in blocks:
            np.rint(block.T * 100).astype(dtype, order="C").tofile(stream)
            n_times += block.shape[1]
        stream.write(struct.pack("<Bii", 1, 8 * len(events), 0))
        for sample, code in events:
            stream.write(struct.pack("<HBBi", code, 0, 0, first + (sample + 1) * width))
        struct.pack_into("<i", setup, 864, n_times if counted else 12_345)
        struct.pack_into("<i", setup, 886, first + n_times * width)
        stream.seek(0)
        stream.write(setup)
    return path


def write_egi(path, x, sfreq=128, events=()):
    """EGI's simple binary format, with one event code, "stim"."""
    head = struct.pack(
        ">i6hi5hih", 4, 2020, 1, 1, 0, 0, 0, 0, sfreq, len(x), 1, 0, 0, x.shape[1], 1
    )
    marks = np.isin(np.arange(x.shape[1]), events)
    path.write_bytes(head + b"stim" + np.vstack([x, marks]).T.astype(">f4").tobytes())
    return path


def write_gdf(path, x, sfreq=128, names=NAMES):
    """GDF 1.25, with records of one second and 32-bit samples in steps of 0.01 µV."""
    n, records = len(x), x.shape[1] // sfreq
    head = b"GDF 1.25" + b"X X".ljust(160) + b"2020010100000000" + struct.pack("<q", 256 * (n + 1))
    head += bytes(44) + struct.pack("<qIII", records, 1, 1, n)
    head += b"".join(name.encode().ljust(16) for name in names) + b" " * 80 * n + b"uV      " * n
    for code, value in (("d", -1e4), ("d", 1e4), ("q", -(10**6)), ("q", 10**6)):
        head += struct.pack(f"<{code}", value) * n
    head += b" " * 80 * n + struct.pack("<i", sfreq) * n + struct.pack("<i", 5) * n + bytes(32 * n)
    samples = np.rint(x * 100).astype("<i4").reshape(n, records, sfreq).swapaxes(0, 1)
    path.write_bytes(
        head + samples.tobytes() + struct.pack("<B3sI", 1, bytes([sfreq % 256, sfreq // 256, 0]), 0)
    )
    return path


def write_xdf(path, x, sfreq=128, names=NAMES, stamps=None, markers=(), copies=1):
    """`markers` are (timestamp, text). The EEG comes in chunks of 64 samples."""

    def chunk(tag, stream, content):
        content = struct.pack("<H", tag) + (struct.pack("<I", stream) if stream else b"") + content
        return struct.pack("<BI", 4, len(content)) + content

    def header(stream, name, kind, count, rate, form, desc=""):
        fields = {"name": name, "type": kind, "channel_count": count, "nominal_srate": rate}
        text = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
        text += f"<channel_format>{form}</channel_format><desc>{desc}</desc>"
        clock = chunk(4, stream, struct.pack("<dd", 100, 0))
        return chunk(2, stream, f"<info>{text}</info>".encode()) + clock

    def samples(stream, rows):
        body = b"".join(struct.pack("<Bd", 8, stamp) + values for stamp, values in rows)
        return chunk(3, stream, struct.pack("<BI", 4, len(rows)) + body)

    stamps = 100 + np.arange(x.shape[1]) / sfreq if stamps is None else stamps
    rows = [(t, row.astype("<f4").tobytes()) for t, row in zip(stamps, x.T, strict=True)]
    desc = "".join(f"<channel><label>{k}</label><unit>microvolts</unit></channel>" for k in names)
    parts = [b"XDF:", chunk(1, 0, b"<info><version>1.0</version></info>")]
    parts.append(header(9, "Keys", "Markers", 1, 0, "string"))
    parts.append(samples(9, [(t, bytes([1, len(k)]) + k.encode()) for t, k in markers]))
    for k in range(1, copies + 1):
        parts.append(
            header(k, f"Amp{k}", "EEG", len(x), sfreq, "float32", f"<channels>{desc}</channels>")
        )
        parts += [samples(k, rows[i : i + 64]) for i in range(0, len(rows), 64)]
    parts += [
        chunk(6, k, b"<info><sample_count>0</sample_count></info>")
        for k in (9, *range(1, copies + 1))
    ]
    path.write_bytes(b"".join(parts))
    return path
