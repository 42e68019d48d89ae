"""Where the trials of one recording lie: as a manifest gives them, or around its events."""

from __future__ import annotations

import bisect
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

from jaxeeg.data.readers.contents import Event
from jaxeeg.data.readers.markers import is_mark
from jaxeeg.data.recordings.manifest import Entry
from jaxeeg.data.recordings.recording import Recording
from jaxeeg.errors import InputError

EVENT_LABEL = "event"
ALL_EVENTS = "all"
_MIN_PIECE_SECONDS = 1.0

_Span = tuple[int, int]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cut:
    """One trial of a recording.

    Attributes:
        entry: The row that it comes from, with the trial's own name and stimulus.
        span: Its (start, stop) samples.
        baseline: The (start, stop) samples of its baseline; (0, 0) when it has none.
        event_labels: What its event adds to the row's labels, as text.
        group: Shared by trials that splits must keep together.
        fault: Why it cannot be used; "" when it can.
    """

    entry: Entry
    span: _Span
    baseline: _Span = (0, 0)
    event_labels: Mapping[str, str] = dataclasses.field(default_factory=dict)
    group: str = ""
    fault: str = ""


@dataclasses.dataclass(frozen=True, kw_only=True)
class EventCuts:
    """How to cut trials around events.

    Attributes:
        events: The labels of the events to use, each as "label" or "label=class"; or "all".
            Empty makes each row one trial.
        event_start: Seconds from an event to the start of its trial; negative is before it.
        event_seconds: The length of a trial; 0 ends it where its event ends.
        event_baseline: Seconds just before each trial to keep as its baseline.
        event_column: The column of a BIDS events table, or the marker column or channel, that
            holds the labels. By default `trial_type` or else `value`, or every marker column.
    """

    events: tuple[str, ...] = ()
    event_start: float = 0.0
    event_seconds: float = 0.0
    event_baseline: float = 0.0
    event_column: str = ""

    def __post_init__(self) -> None:
        times = (self.event_start, self.event_seconds, self.event_baseline)
        if not all(abs(time) < 1e6 for time in times) or min(times[1:]) < 0:
            raise InputError(
                "event_start must be a number of seconds, and event_seconds and event_baseline "
                "0 or more."
            )
        if (any(times) or self.event_column) and not self.events:
            raise InputError(
                "event_start, event_seconds, event_baseline and event_column need the option "
                f"events. Name the events that start trials, or give {ALL_EVENTS!r}."
            )

    def event_label(self, event: Event) -> str:
        """Returns the label of an event in the chosen column; "" when it has none there."""
        column = self.event_column.strip().lower()
        if ALL_EVENTS in self.events and is_mark(event):
            return ""
        return labels_by_column(event).get(column, "") if column else event.label

    def event_class(self, label: str) -> str | None:
        """Returns the class of events with this label, or None when they are not wanted."""
        for item in self.events if label else ():
            if event_key(item) == event_key(label) or item == ALL_EVENTS:
                return label
            wanted, _, name = item.rpartition("=")
            if wanted and event_key(wanted) == event_key(label):
                return name.strip()
        return None


def labels_by_column(event: Event) -> Mapping[str, str]:
    """Returns what each column that could be `event_column` says of an event."""
    return {event.column: event.label} if event.column else event.fields


def event_key(label: str) -> str:
    """Returns what identifies an event's label: "Stimulus/S  1" is "stimulus/s1"."""
    return "".join(label.casefold().split())


def cut_recording(recording: Recording, entries: Sequence[Entry], options: EventCuts) -> list[Cut]:
    """Returns the trials that `entries`, the rows naming `recording`, ask for."""
    cuts: list[Cut] = []
    for entry in entries:
        span = _span(recording, entry, entry.start, entry.stop)
        baseline = (0, 0)
        if entry.baseline_stop is not None:
            baseline = _span(recording, entry, entry.baseline_start, entry.baseline_stop)
        whole = Cut(entry=entry, span=span, baseline=baseline)
        if options.events:
            cuts += _around_events(recording, whole, options)
        else:
            cuts += _epochs(recording, whole) or _pieces(recording, whole)
    cuts += _strays(recording, entries[0], options)
    return _grouped([_checked_for_gaps(recording, cut) for cut in cuts])


def _strays(recording: Recording, entry: Entry, options: EventCuts) -> Iterator[Cut]:
    """Accounts for the wanted events that lie in no row, because they lie outside the file."""
    for number, event in enumerate((*recording.events, *recording.undated_events), 1):
        dated = math.isfinite(event.onset)
        inside = dated and 0 <= round(event.onset * recording.sfreq) < recording.n_times
        if not inside and options.event_class(options.event_label(event)) is not None:
            place = "before the start" if event.onset < 0 else "past the end"
            yield Cut(
                entry=dataclasses.replace(entry, trial=f"{entry.trial}-{number}"),
                span=(0, 0),
                fault=f"onset {place if dated else 'is n/a'}",
            )


def _epochs(recording: Recording, whole: Cut) -> list[Cut]:
    """Makes each epoch within a row a trial, with its class if the file gives classes."""
    classed = {label for _, _, label in recording.epochs} != {"epoch"}
    return [
        dataclasses.replace(
            whole,
            entry=dataclasses.replace(whole.entry, trial=f"{whole.entry.trial}-{number}"),
            span=(start, stop),
            event_labels={EVENT_LABEL: label} if classed else {},
        )
        for number, (start, stop, label) in enumerate(recording.epochs, 1)
        if whole.span[0] <= start and stop <= whole.span[1]
    ]


def _span(recording: Recording, entry: Entry, start: float | None, stop: float | None) -> _Span:
    stop = recording.duration if stop is None else stop
    # People round the length of a file when they type it.
    if (start or 0.0) >= recording.duration or stop > recording.duration + 0.05:
        raise InputError(
            f"{entry.where}: {start or 0:g} to {stop:g} s is not within {entry.origin}, which "
            f"lasts {recording.duration:g} s. Give seconds from the start of the file."
        )
    first = round((start or 0.0) * recording.sfreq)
    return first, min(first + round((stop - (start or 0.0)) * recording.sfreq), recording.n_times)


def _pieces(recording: Recording, whole: Cut) -> list[Cut]:
    """Splits a trial where samples were lost, so that one dropout does not cost all of it."""
    start, stop = whole.span
    edges = [
        start,
        *(edge for gap in recording.gaps if _overlap(gap, whole.span) for edge in gap),
        stop,
    ]
    shortest = _MIN_PIECE_SECONDS * recording.sfreq
    spans = [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if b - a >= shortest]
    if len(edges) == 2 or not spans:
        return [whole]
    name = whole.entry.trial
    return [
        dataclasses.replace(
            whole,
            entry=dataclasses.replace(whole.entry, trial=f"{name}.{k}"),
            span=span,
            group=name,
        )
        for k, span in enumerate(spans, 1)
    ]


def _around_events(recording: Recording, whole: Cut, options: EventCuts) -> Iterator[Cut]:
    sfreq, (first, last), entry = recording.sfreq, whole.span, whole.entry
    for number, event in enumerate(recording.events, 1):
        name = options.event_class(options.event_label(event))
        if name is None or not first <= round(event.onset * sfreq) < last:
            continue
        # Unless times are given, the trial of an epoch's event is the whole epoch.
        timed = options.event_start or options.event_seconds or options.event_baseline
        lead = 0.0 if timed else event.lead
        start = round((event.onset + options.event_start - lead) * sfreq)
        stop = start + round((_trial_seconds(entry, event, options) + lead) * sfreq)
        earliest = start - round(options.event_baseline * sfreq)
        stimulus = entry.stimulus or event.fields.get("stim_file", "")
        yield Cut(
            entry=dataclasses.replace(entry, trial=f"{entry.trial}-{number}", stimulus=stimulus),
            span=(start, stop),
            baseline=(earliest, start) if options.event_baseline else whole.baseline,
            event_labels={**event.fields, EVENT_LABEL: name},
            fault="" if earliest >= 0 and first <= start and stop <= last else "runs past an end",
        )


def _trial_seconds(entry: Entry, event: Event, options: EventCuts) -> float:
    seconds = options.event_seconds or event.duration - options.event_start
    if not options.event_seconds and not (0 < event.duration < math.inf and seconds > 0):
        raise InputError(
            f"{entry.origin}: the event {event.label!r} at {event.onset:.2f} s lasts "
            f"{event.duration:g} s, which leaves no trial. Give the length as event_seconds, or "
            "leave that label out of events."
        )
    return seconds


def _overlap(a: _Span, b: _Span) -> bool:
    return max(a[0], b[0]) < min(a[1], b[1])


def _checked_for_gaps(recording: Recording, cut: Cut) -> Cut:
    for span in (cut.span, cut.baseline):
        following = bisect.bisect_right(recording.gaps, span[0], key=lambda gap: gap[1])
        if any(_overlap(gap, span) for gap in recording.gaps[following : following + 1]):
            return dataclasses.replace(cut, fault="samples were lost")
    return cut


def _grouped(cuts: list[Cut]) -> list[Cut]:
    """Gives one group to trials that share samples, directly or through others."""
    parents: dict[str, str] = {}

    def root(name: str) -> str:
        while name in parents:
            name = parents[name]
        return name

    def own(cut: Cut) -> str:
        return f"{cut.entry.subject}\0{cut.group or cut.entry.trial}"

    furthest: Cut | None = None
    shared: set[str] = set()
    for cut in sorted((cut for cut in cuts if not cut.fault), key=lambda cut: cut.span):
        if furthest and _overlap(furthest.span, cut.span):
            if furthest.entry.subject != cut.entry.subject:
                raise InputError(
                    f"{cut.entry.where} gives subject {cut.entry.subject} samples of "
                    f"{cut.entry.origin} that belong to {furthest.entry.subject} "
                    f"({furthest.entry.where}). Correct the file or the subject."
                )
            shared.update((own(cut), own(furthest)))
            if root(own(cut)) != root(own(furthest)):
                parents[root(own(cut))] = root(own(furthest))
        if not furthest or cut.span[1] > furthest.span[1]:
            furthest = cut
    return [
        dataclasses.replace(cut, group=root(own(cut)).partition("\0")[2])
        if own(cut) in shared
        else cut
        for cut in cuts
    ]
