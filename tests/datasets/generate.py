"""Writes each data set in its distributed layout, traps included, filled with noise.

Each `write_*` returns what a reader should find: {(subject, trial): Expected}. Defaults are small.
To write DEAP at full size without keeping it: `write_deap(folder, range(1, 33), seconds=60,
keep=False)`.
"""

import dataclasses

import edfio
import numpy as np
import pandas as pd

from tests.datasets.formats import bdf_microvolts, cells, python2_pickle, write_bdf, write_matlab


def _names(text):
    return text.split()


GENEVA = _names(
    "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz "
    "Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2"
)
TWENTE = _names(
    "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz "
    "O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz"
)
EMOTIV = _names("AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4")
EEGMAT = _names("Fp1 Fp2 F3 F4 F7 F8 T3 T4 C3 C4 T5 T6 P3 P4 O1 O2 Fz Cz Pz")
_PERIPHERAL = _names("EXG1 EXG2 EXG3 EXG4 EXG5 EXG6 EXG7 EXG8 GSR1 GSR2 Erg1 Erg2 Resp")
DEAP_RATINGS = _names("valence arousal dominance liking")
AMIGOS_VIDEOS = _names("10 13 138 18 19 20 23 30 31 34 36 4 5 58 80 9 B1 N1 P1 U1")
_AMIGOS_RATINGS = _names(
    "arousal valence dominance liking familiarity "
    "neutral disgust happiness surprise anger fear sadness"
)
SEED_LABELS = [1, 0, -1, -1, 0, 1, -1, 0, 1, 1, 0, -1, 0, 1, -1]
_SEED_IV_LABELS = [
    "123020010121112322330303",
    "213002023323201121030131",
    "122133311210233023002010",
]


@dataclasses.dataclass
class Expected:
    eeg: np.ndarray
    labels: dict
    baseline: np.ndarray | None = None
    stimulus: str = ""
    visit: int = 1
    eog: np.ndarray | None = None


def assert_holds(dataset, expected):
    """Checks that a data set holds exactly the expected trials, value for value."""
    assert sorted(zip(dataset.trials.subject, dataset.trials.trial, strict=True)) == sorted(
        expected
    )
    for trial in dataset:
        wanted = expected[trial.subject, trial.trial]
        for name in ("eeg", "baseline", "eog"):
            signal, found = getattr(wanted, name), getattr(trial, name)
            assert found.dtype == np.float32
            if signal is None:
                assert found.size == 0
            else:
                np.testing.assert_array_equal(found, signal.astype(np.float32), strict=True)
        np.testing.assert_equal(trial.labels, wanted.labels)
        assert (trial.stimulus, trial.visit) == (wanted.stimulus, wanted.visit)


def deap_labels(subject):
    """Returns the (40, 4) true ratings, a row for each Experiment_id."""
    return np.random.default_rng([subject, 1]).uniform(1, 9, (40, 4)).round(2)


def deap_order(subject):
    """Returns the Experiment_id of each video, in order of presentation."""
    return np.random.default_rng([subject, 2]).permutation(40) + 1


def deap_table(subjects):
    rows = [
        (s, trial, video, 1_000_000 * trial, *deap_labels(s)[video - 1], _familiarity(s, video))
        for s in subjects
        for trial, video in enumerate(deap_order(s), 1)
    ]
    columns = "Participant_id Trial Experiment_id Start_time Valence Arousal Dominance Liking"
    table = pd.DataFrame(rows, columns=[*columns.split(), "Familiarity"])
    return table.astype({"Familiarity": "Int64"})


def _familiarity(subject, video):
    return np.nan if subject in (2, 15, 23) else 1 + video % 5


def write_deap(root, subjects=(1, 2), *, form="dat", seconds=1, wrong_labels=False, keep=True):
    """Writes the preprocessed release. `form` is "dat" or a MATLAB version."""
    folder = root / f"data_preprocessed_{'python' if form == 'dat' else 'matlab'}"
    folder.mkdir(parents=True, exist_ok=True)
    expected = {}
    for subject in subjects:
        data = np.random.default_rng(subject).normal(0, 15, (40, 40, 384 + round(128 * seconds)))
        stored = deap_labels(subject)
        if wrong_labels:
            stored[::3, :2] = 9 - stored[::3, :2]
        arrays = {"labels": stored, "data": data}
        if form == "dat":
            (folder / f"s{subject:02d}.dat").write_bytes(python2_pickle(arrays))
        else:
            write_matlab(folder / f"s{subject:02d}.mat", arrays, form)
        for row, ratings in enumerate(deap_labels(subject) if keep else ()):
            labels, video = dict(zip(DEAP_RATINGS, ratings, strict=True)), f"{row + 1:02d}"
            signals = data[row, :32]
            expected[f"s{subject:02d}", video] = Expected(
                signals[:, 384:], labels, signals[:, :384], video
            )
    return expected


def write_deap_original(root, subjects=(1, 23), *, sfreq=8, n_videos=40):
    """Writes the BDF release and its table. Its real rate, 512, makes 200 MB a subject."""
    (root / "metadata_csv").mkdir(parents=True, exist_ok=True)
    deap_table(subjects).to_csv(root / "metadata_csv" / "participant_ratings.csv", index=False)
    expected = {}
    for subject in subjects:
        starts = (12 + 69 * np.arange(n_videos)) * sfreq + np.arange(n_videos) % 3
        status = _deap_status(subject, starts, sfreq)
        triggers = ["Status"] if subject < 24 else [""] if subject < 29 else ["", ""]
        names = [*(TWENTE if subject < 23 else GENEVA), *_PERIPHERAL, "Plet", "Temp", *triggers]
        rng = np.random.default_rng(subject)
        digital = rng.integers(-900, 900, (len(names), len(status)), np.int32)
        digital += rng.integers(-500_000, 500_000, (len(names), 1), np.int32)
        digital[-1] = status
        write_bdf(root / "data_original" / f"s{subject:02d}.bdf", names, digital, sfreq)
        rows = [names.index(name) for name in GENEVA + _PERIPHERAL[:4]]
        for start, video in zip(starts, deap_order(subject), strict=False):
            signals = bdf_microvolts(digital[rows, start - 3 * sfreq : start + 60 * sfreq])
            rest, shown = np.split(signals.astype(np.float32), [3 * sfreq], axis=1)
            labels = dict(zip(DEAP_RATINGS, deap_labels(subject)[video - 1], strict=True))
            labels["familiarity"] = _familiarity(subject, video)
            expected[f"s{subject:02d}", f"{video:02d}"] = Expected(
                shown[:32], labels, rest[:32], f"{video:02d}", eog=shown[32:]
            )
    return expected


def _deap_status(subject, starts, sfreq):
    status = np.zeros((starts[-1] // sfreq + 68) * sfreq, np.int32)
    events = [(sfreq, 1), (2 * sfreq, 1), (3 * sfreq, 2), (len(status) - sfreq, 7)]
    events += [(4 * sfreq, 5), (5 * sfreq, 5)] if subject >= 23 else []
    for offset, code in ((-5, 3), (0, 4), (60, 5), (63, 1)):
        events += [(start + offset * sfreq, code) for start in starts]
    for sample, code in events:
        status[sample : sample + 3] = code
    if subject >= 24:
        status |= 0x18FF00
    if subject == 28:  # a device flag comes on in the middle of a pulse
        status[starts[20] + 1 :] |= 0x400000
    return status


def write_amigos(root, subjects=(1, 8), *, labels="self", version="5", seconds=(21.5, 40)):
    """Writes AMIGOS, with short and long videos of about `seconds`.

    P08 did not watch the long videos, P12 has NaN in video 13, P32 did not rate the long videos,
    and everyone's ECG has NaN.
    """
    expected = {}
    for subject in subjects:
        rng, person = np.random.default_rng(subject), f"P{subject:02d}"
        signals, own, external = [], [], []
        for cell, video in enumerate(AMIGOS_VIDEOS):
            n_times = 640 + round(128 * seconds[cell >= 16]) + cell % 2
            signal = rng.normal(0, 15, (n_times, 17))
            signal[5, 14] = np.nan
            ratings = np.r_[rng.uniform(1, 9, 5), rng.integers(2, size=7)][None]
            starts = [0, *(640 + 2560 * k for k in range((n_times - 640) // 2560)), n_times - 2560]
            notes = np.c_[1 + np.arange(len(starts)), rng.uniform(-1, 1, (len(starts), 2))]
            if subject == 8:
                notes = np.zeros((1, 0))
            if subject in (8, 32) and cell >= 16:
                ratings = np.zeros((1, 0))
                signal = signal if subject == 32 else np.zeros((0, 0))
            if subject == 12 and video == "13":
                signal[:, :14] = np.nan
            elif labels == "self" and ratings.size:
                rated = dict(zip(_AMIGOS_RATINGS, ratings[0], strict=True))
                eeg = signal.T[:14]
                expected[person, video] = Expected(eeg[:, 640:], rated, eeg[:, :640], video)
            elif labels == "external" and notes.size:
                for start, (number, valence, arousal) in zip(starts, notes, strict=True):
                    expected[person, f"{video}-{number:02.0f}"] = Expected(
                        signal.T[:14, start : start + 2560],
                        {"valence": valence, "arousal": arousal},
                        signal.T[:14, :640],
                        video,
                    )
            signals.append(signal), own.append(ratings), external.append(notes)
        variables = {
            "joined_data": cells(signals),
            "labels_selfassessment": cells(own),
            "labels_ext_annotation": cells(external),
            "VideoIDs": cells(AMIGOS_VIDEOS),
        }
        name = f"Data_Preprocessed_{person}"
        write_matlab(root / (name if subject % 2 else "") / f"{name}.mat", variables, version)
    return expected


def write_mahnob_session(
    root, number, subject, *, sfreq=256, seconds=6.5, rated=True, eeg=True, pulse=16
):
    """Writes one folder of MAHNOB-HCI; a `pulse` of 0 leaves the clip unmarked."""
    folder, rng = root / "Sessions" / str(number), np.random.default_rng(number)
    folder.mkdir(parents=True)
    felt = rng.integers(1, 10, 4)
    ratings = 'feltVlnc="{}" feltArsl="{}" feltCtrl="{}" feltPred="{}" feltEmo="11"'.format(*felt)
    clip = f"{number % 20}.avi"
    (folder / "session.xml").write_text(
        f'<?xml version="1.0"?>\n<session sessionId="{number}" cutNr="2" mediaFile="{clip}" '
        f'{ratings if rated else ""}>\n<subject id="{subject}"/>\n</session>\n'
    )
    if not eeg:
        return {}
    names = [*GENEVA, *_PERIPHERAL, "Temp", "Status"]
    digital = rng.integers(-900, 900, (47, (61 + int(seconds)) * sfreq), np.int32)
    start, stop = 30 * sfreq, round((30 + seconds) * sfreq) if pulse else -30 * sfreq
    digital[-1] = -0x680000  # device flags, with the sign bit set
    digital[-1, [start, start + 1, stop, stop + 1]] |= pulse
    name = f"Part_{subject}_{'S' if rated else 'N'}_Trial{number % 20}_emotion.bdf"
    write_bdf(folder / name, names, digital, sfreq)
    signals = bdf_microvolts(digital[:32])
    labels = dict(zip(("valence", "arousal", "control", "predictability"), felt, strict=True))
    labels["emotion"] = "amusement"
    trial = Expected(signals[:, start:stop], labels, signals[:, :start], clip)
    return {(f"s{subject:02d}", str(number)): trial} if rated else {}


def write_mahnob(root, subjects=(1, 2), *, n_clips=2, **session):
    """Writes MAHNOB-HCI: a neutral, unrated clip and `n_clips` rated ones for each subject."""
    expected = {}
    for subject in subjects:
        write_mahnob_session(root, 100 * subject, subject, rated=False, **session)
        for clip in range(1, n_clips + 1):
            pulse = 16 if subject % 2 else 268
            number = 100 * subject + clip
            expected |= write_mahnob_session(root, number, subject, pulse=pulse, **session)
    return expected


def write_dreamer(root, n_subjects=2, *, n_clips=18, seconds=1, version="5"):
    expected, people = {}, []
    for subject in range(1, n_subjects + 1):
        rng = np.random.default_rng(subject)
        stimuli = [rng.normal(4000, 15, (128 * (seconds + k % 3), 14)) for k in range(n_clips)]
        baseline = [rng.normal(4000, 15, (128 * seconds, 14)) for _ in range(n_clips)]
        scores = rng.integers(1, 6, (3, n_clips, 1), np.uint8)
        ecg = cells([np.zeros((8, 2))] * n_clips, column=True)
        people.append(
            {
                "Age": "25",
                "Gender": "female",
                "EEG": {"baseline": cells(baseline, True), "stimuli": cells(stimuli, True)},
                "ECG": {"baseline": ecg, "stimuli": ecg},
                **dict(
                    zip(_names("ScoreValence ScoreArousal ScoreDominance"), scores, strict=True)
                ),
            }
        )
        for k in range(n_clips):
            labels = dict(zip(DEAP_RATINGS[:3], scores[:, k, 0], strict=True))
            clip = f"{k + 1:02d}"
            expected[f"s{subject:02d}", clip] = Expected(stimuli[k].T, labels, baseline[k].T, clip)
    dreamer = {
        "Data": cells(people),
        "EEG_SamplingRate": np.uint8(128),
        "ECG_SamplingRate": np.uint16(256),
        "EEG_Electrodes": cells(EMOTIV),
        "noOfSubjects": np.uint8(n_subjects),
        "noOfVideoSequences": np.uint8(n_clips),
        **dict.fromkeys(("Disclaimer", "Provider", "Version", "Acknowledgement"), "text"),
    }
    write_matlab(root / "DREAMER.mat", {"DREAMER": dreamer}, version)
    return expected


def write_seed(root, subjects=(2, 10), *, iv=False, n_visits=3, seconds=0.25, version="5"):
    """Writes SEED or SEED-IV, with the folder of features that reuses the files' names."""
    expected = {}
    for subject, visit in ((s, v) for s in subjects for v in range(1, n_visits + 1)):
        rng = np.random.default_rng([subject, visit])
        if iv:
            classes = ("neutral", "sad", "fear", "happy")
            emotions = [classes[int(code)] for code in _SEED_IV_LABELS[visit - 1]]
            folders = f"eeg_raw_data/{visit}", f"eeg_feature_smooth/{visit}"
        else:
            emotions = [("negative", "neutral", "positive")[code + 1] for code in SEED_LABELS]
            folders = "Preprocessed_EEG", "ExtractedFeatures"
        variables = {}
        for number, emotion in enumerate(emotions, 1):
            eeg = rng.normal(0, 15, (62, round(200 * seconds) + number))
            variables[f"{'ww' if subject % 2 else 'djc'}_eeg{number}"] = eeg
            part = "train" if number <= (16 if iv else 9) else "test"
            expected[f"s{subject:02d}", f"{visit}-{number:02d}"] = Expected(
                eeg,
                {"emotion": emotion, "customary_split": part},
                stimulus=f"{visit}-{number:02d}" if iv else f"{number:02d}",
                visit=visit,
            )
        name = f"{subject}_{(20131130, 20140404, 20140413)[visit - 1]}.mat"
        write_matlab(root / folders[0] / name, dict(sorted(variables.items())), version)
        write_matlab(root / folders[1] / name, {"de_LDS1": np.zeros((62, 2, 5))})
    for folder in () if iv else folders:
        write_matlab(root / folder / "label.mat", {"label": np.int16([SEED_LABELS])}, version)
        (root / folder / "readme.txt").write_text("SEED")
    return expected


def write_eegmat(root, subjects=(0, 1), *, sfreq=500, seconds=4):
    """Writes eegmat as distributed: with A2-A1, ECG, and two seconds of padding."""
    root.mkdir(parents=True, exist_ok=True)
    expected = {}
    for subject, part in ((s, p) for s in subjects for p in (1, 2)):
        digital = np.random.default_rng([subject, part]).integers(-40, 40, (21, seconds * sfreq))
        padded = np.pad(digital, ((0, 0), (0, 2 * sfreq))).astype(float)
        labels = [*(f"EEG {name}" for name in EEGMAT), "EEG A2-A1", "ECG ECG"]
        signals = [
            edfio.EdfSignal(
                row, sfreq, label=label, physical_dimension="uV", physical_range=(-32768, 32767)
            )
            for row, label in zip(padded, labels, strict=True)
        ]
        edfio.Edf(signals).write(root / f"Subject{subject:02d}_{part}.edf")
        task = {"task": "rest" if part == 1 else "arithmetic"}
        expected[f"Subject{subject:02d}", str(part)] = Expected(digital[:19], task)
    return expected
