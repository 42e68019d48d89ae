"""Writes small recordings in each format, for the tests of the readers."""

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
