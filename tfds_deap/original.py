"""DEAP's original release: s01.bdf, one unprocessed recording a subject."""

from __future__ import annotations

from collections.abc import Iterator

from jaxeeg.data.formats.biosemi import onsets, open_bdf
from jaxeeg.data.formats.sources import SourceFile
from jaxeeg.data.prepared.screening import LeftOut, Reading
from jaxeeg.data.recordings.montages import DEAP_CHANNELS
from jaxeeg.data.schema import Trial
from jaxeeg.errors import InputError
from tfds_deap.ratings import N_VIDEOS, RATINGS, Rating

_EOG = ("EXG1", "EXG2", "EXG3", "EXG4")
_VIDEO_STARTS = 4
_BASELINE_SECONDS, _VIDEO_SECONDS = 3, 60  # as in the preprocessed release


def read_original(
    name: str, file: SourceFile, rows: list[Rating], sfreq: float
) -> Iterator[Reading]:
    """Yields one subject's trials in order of presentation, each named after its video."""
    subject = name.partition(".")[0]
    ratings = {row.position: row for row in rows}
    with open_bdf(file, sfreq) as bdf:
        # From s24 on, the bits above the low eight are set even when no code is sent.
        starts = onsets(bdf.triggers() & 0xFF == _VIDEO_STARTS).tolist()
        before, length = round(_BASELINE_SECONDS * sfreq), round(_VIDEO_SECONDS * sfreq)
        if len(starts) != N_VIDEOS:
            raise InputError(
                f"{file} marks the start of {len(starts)} videos, not {N_VIDEOS}, so they cannot "
                "be matched to the ratings. Copy it again, or omit it with the option subjects."
            )
        if starts[-1] + length > bdf.n_times:
            raise InputError(f"{file} ends during its last video. Copy or download it again.")
        eog = _EOG if set(_EOG) <= set(bdf.labels) else ()
        for position, start in enumerate(starts, 1):
            if position not in ratings:
                trial = f"shown-{position:02d}"
                yield LeftOut(subject=subject, trial=trial, origin=name, reason="unrated")
                continue
            rating, first = ratings[position], max(0, start - before)
            signals = bdf.read(DEAP_CHANNELS + eog, first, start + length)
            rest, video = signals[:, : start - first], signals[:, start - first :]
            yield Trial(
                eeg=video[: len(DEAP_CHANNELS)],
                baseline=rest[: len(DEAP_CHANNELS)],
                eog=video[len(DEAP_CHANNELS) :],
                baseline_eog=rest[len(DEAP_CHANNELS) :],
                subject=subject,
                trial=f"{rating.video:02d}",
                stimulus=f"{rating.video:02d}",
                labels=dict(
                    zip(RATINGS, rating.values, strict=True), familiarity=rating.familiarity
                ),
                origin=name,
                onset=start / sfreq,
            )
