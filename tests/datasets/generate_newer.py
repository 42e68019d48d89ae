"""Writes FACED, GAMEEMO and SEED-V as their descriptions lay them out, at any size."""

import pickle

import numpy as np

from tests.data.recording_files import write_cnt


def _names(text):
    return text.split()


GAMEEMO_COLUMNS = _names("AF3 AF4 F3 F4 F7 F8 FC5 FC6 O1 O2 P7 P8 T7 T8")
SEED = _names(
    "FP1 FPZ FP2 AF3 AF4 F7 F5 F3 F1 FZ F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCZ FC2 FC4 FC6 FT8 T7 C5 C3 "
    "C1 CZ C2 C4 C6 T8 TP7 CP5 CP3 CP1 CPZ CP2 CP4 CP6 TP8 P7 P5 P3 P1 PZ P2 P4 P6 P8 PO7 PO5 PO3 "
    "POZ PO4 PO6 PO8 CB1 O1 OZ O2 CB2"
)
SEED_V_SECONDS = {1: 3360, 2: 2818, 3: 3067}


def faced_signal(subject, n_times):
    return np.random.default_rng(subject).normal(0, 10, (28, 32, n_times))


def write_faced(root, subjects=(0, 80, 122), n_times=250):
    for folder in ("Processed_data", "EEG_Features/DE"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    for subject in subjects:
        signal = faced_signal(subject, n_times) * (3000 if subject == 23 else 1)
        (root / f"Processed_data/sub{subject:03d}.pkl").write_bytes(pickle.dumps(signal))
        (root / f"EEG_Features/DE/sub{subject:03d}.pkl").write_bytes(pickle.dumps(signal[..., :5]))
    return root


def gameemo_signal(subject, game, n_times):
    return np.random.default_rng([subject, game]).normal(0, 10, (14, n_times)).round(4)


def write_gameemo(root, subjects=(1, 2), n_times=256, raw=False):
    for subject in subjects:
        kind = "Raw" if raw else "Preprocessed"
        folder = root / f"GAMEEMO/(S{subject:02d})/{kind} EEG Data/.csv format"
        folder.mkdir(parents=True, exist_ok=True)
        header = ",".join(f'"{name}"' if raw else name for name in GAMEEMO_COLUMNS)
        for game in range(1, 5):
            np.savetxt(
                folder / f"S{subject:02d}G{game}All{'Raw' * raw}Channels.csv",
                gameemo_signal(subject, game, n_times).T + 4000 * raw,
                fmt="%.4f",
                delimiter=",",
                newline=",\n" if raw else "\n",
                header=header,
                comments="",
            )
    return root


def write_seed_v(root, name, sfreq=40, seconds=None, without=()):
    """Channel k is a 3 Hz wave on an offset of 10 k µV plus a hundredth of the time in seconds.

    A wave of 0.45 times the rate lies on top, which resampling must remove.
    """
    names = [*SEED[:32], "M1", *SEED[32:41], "M2", *SEED[41:], "VEO", "HEO"]
    names = [channel for channel in names if channel not in without]
    offsets = [[10 * SEED.index(channel) if channel in SEED else 0] for channel in names]

    def blocks():
        for second in range(0, seconds or SEED_V_SECONDS[int(name.split("_")[1])], 20):
            t = second + np.arange(20 * sfreq) / sfreq
            waves = 10 * np.sin(6 * np.pi * t) + 5 * np.sin(0.9 * np.pi * sfreq * t)
            yield np.array(offsets) + t / 100 + waves

    (root / "EEG_raw").mkdir(parents=True, exist_ok=True)
    return write_cnt(root / "EEG_raw" / name, blocks(), sfreq, names, counted=False)
