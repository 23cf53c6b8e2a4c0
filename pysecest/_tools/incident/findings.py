"""All that there is to say of a run, with the gravest first."""

from collections.abc import Iterator

import numpy as np

from ..._base.wording import counted, listed
from ..._runtime.verdicts import SensorState
from .episodes import LASTING, Episode, culprits, offences, spells
from .phrases import Clock, amount, duration, share
from .sketch import MISFIT, Sketch
from .subjects import subject_of
from .verdicts import Finding, surrender, verdict

# The most episodes that get a finding of their own: of one sensor, and in all.
MOST_EACH, MOST_IN_ALL = 3, 12
# An episode is minor if it is neither worse than its sensor's longest, nor this share as long.
MINOR = 0.1
# A silence is worth a word if it takes this share of the log.
NOTABLE = 0.01
# The most sensors or states that a finding describes one by one.
MOST_NAMED = 4


def summary(sketch: Sketch, found: list[Episode]) -> str:
    """Who was set aside, in a sentence or two."""
    model = sketch.model
    liars = [model.sensors[i].name for i in culprits(found)]
    if not liars:
        but = [finding.headline for finding in _misfits(sketch, Clock(sketch.timeline))]
        return " But ".join(["No sensor was set aside for more than an outlier.", *but])
    text = f"{listed(liars)} disagreed, and {'was' if len(liars) == 1 else 'were'} set aside."
    if following := list(dict.fromkeys(model.sensors[e.sensor].name for e in found if e.followed)):
        text += f" Later the estimate gave way to {listed(following)}."
    return text


def findings(sketch: Sketch, found: list[Episode]) -> list[Finding]:
    """The chief episodes, sensor by sensor, and then everything else."""
    chief, clock, said = _chief(found), Clock(sketch.timeline), []
    liars = len(set(sketch.model._units[[episode.sensor for episode in found]]))
    if crowded := liars > sketch.model.max_attacked:
        said.append(_too_many(sketch, liars))
    for episode in chief:
        said.append(verdict(sketch, episode, crowded))
        if episode.followed:
            said.append(surrender(sketch, episode))
    return [
        *said,
        *_misfits(sketch, clock),
        *_lesser(sketch, clock, [episode for episode in found if episode not in chief]),
        *_silences(sketch, clock),
        *_outliers(sketch, clock),
        *_against_reference(sketch, clock),
        _guarantee(sketch, clock),
    ]


def _too_many(sketch: Sketch, liars: int) -> Finding:
    headline = (
        f"The model allows for {counted(sketch.model.max_attacked, 'liar')}, but {liars} "
        f"{'was' if liars == 1 else 'were'} set aside."
    )
    meaning = (
        "Either the guarantee does not apply to this log, or some of them are honest and the "
        "model or an input is wrong. The command pysecest fit tunes a model on a healthy log."
    )
    return Finding("doubt", headline, [("Meaning", meaning)])


def _chief(found: list[Episode]) -> list[Episode]:
    """Those that get a finding. Each sensor's gravest is chosen before any sensor's second."""
    ranked: list[tuple[int, Episode]] = []
    for sensor in (order := culprits(found)):
        own = sorted((e for e in found if e.sensor == sensor), key=lambda e: e.start - e.stop)
        least, usual = MINOR * (own[0].stop - own[0].start), own[0].gravity
        own = [e for e in own if e.followed or e.stop - e.start >= least or e.gravity > usual]
        ranked += enumerate(sorted(own, key=lambda episode: not episode.followed)[:MOST_EACH])
    chosen = [episode for _, episode in sorted(ranked, key=lambda entry: entry[0])[:MOST_IN_ALL]]
    return sorted(chosen, key=lambda episode: (order.index(episode.sensor), episode.start))


def _by_sensor(
    tone: str, headline: str, sketch: Sketch, texts: dict[int, str]
) -> Iterator[Finding]:
    """One finding for several sensors, if there are any. Their names open the headline."""
    if texts:
        names = [sketch.model.sensors[i].name for i in texts]
        details = list(zip(names, texts.values(), strict=True))
        yield Finding(tone, f"{listed(names)} {headline}", details[: 3 * MOST_NAMED])


def _worst(sketch: Sketch, clock: Clock, sensor: int, spans: list[tuple[float, float]]) -> str:
    """The end of a sentence, about the largest error in some spans."""
    worst = []
    for c in np.flatnonzero(sketch.model.owner == sensor).tolist():
        ratio, (starts, stops) = sketch.curve("ratio", c), np.transpose(spans)
        latest = np.searchsorted(starts, ratio.time, "right") - 1
        when, size = ratio.where((latest >= 0) & (ratio.time <= stops[latest])).peak()
        worst.append((size, when))
    when = max(worst)[1]
    for offence in offences(sketch, sensor, when, when)[:1]:
        name = sketch.model.channels[offence.channel]
        error = amount(sketch.model, name, offence.peak)
        return f"; at worst {name} was off by {error}, at {clock.at(when)}."
    return "."


def _lesser(sketch: Sketch, clock: Clock, rest: list[Episode]) -> Iterator[Finding]:
    texts = {}
    for i in dict.fromkeys(episode.sensor for episode in rest):
        spans = [(episode.start, episode.stop) for episode in rest if episode.sensor == i]
        when = listed([clock.during(*span) for span in spans], MOST_NAMED)
        texts[i] = f"It was set aside {when}{_worst(sketch, clock, i, spans)}"
    return _by_sensor("note", "also had lesser episodes.", sketch, texts)


def _outliers(sketch: Sketch, clock: Clock) -> Iterator[Finding]:
    texts = {}
    for i, total in enumerate(sketch.timeline.samples):
        brief = spells(sketch, i)[0]
        if count := int(np.sum(brief.last - brief.first)):
            worst = _worst(sketch, clock, i, list(zip(brief.start, brief.stop, strict=True)))
            verb = "was" if count == 1 else "were"
            texts[i] = f"{count:,} of its {total:,} samples {verb} refused{worst}"
    return _by_sensor("note", "had outliers.", sketch, texts)


def _misfits(sketch: Sketch, clock: Clock) -> Iterator[Finding]:
    model, texts = sketch.model, {}
    counts = [sketch["misfit"].sums(c, -np.inf, np.inf)[0].sum() for c in range(len(model.owner))]
    for c in np.argsort(counts, kind="stable")[::-1].tolist():
        if counts[c] >= LASTING and model.owner[c] not in texts:
            name, misfit = model.channels[c], sketch.curve("misfit", c)
            when, peak = misfit.peak()
            texts[int(model.owner[c])] = (
                f"{counts[c]:,.0f} readings of {name} were over {MISFIT} standard deviations off, "
                f"{clock.during(*misfit.time[[0, -1]])}; at worst {amount(model, name, peak)}, at "
                f"{clock.at(when)}."
            )
    return _by_sensor("doubt", "disagreed with the estimate while in use.", sketch, texts)


def _silences(sketch: Sketch, clock: Clock) -> Iterator[Finding]:
    timeline, texts = sketch.timeline, {}
    for i, samples in enumerate(timeline.samples):
        silent = timeline.spans(i, SensorState.SILENT)
        lengths = silent.stop - silent.start
        if not samples:
            texts[i] = "It sent nothing."
        elif len(lengths) and lengths.max() >= NOTABLE * (timeline.end - timeline.begin):
            start, stop = silent.start[lengths.argmax()], silent.stop[lengths.argmax()]
            own = np.flatnonzero(sketch.model.owner == i).tolist()
            heard = (sketch.curve("reading", c).between(-np.inf, start).time for c in own)
            start = max(times.max(initial=timeline.begin) for times in heard)
            texts[i] = f"It sent nothing for {duration(stop - start)}, {clock.during(start, stop)}."
            if len(lengths) > 1:
                texts[i] += f" It also had {counted(len(lengths) - 1, 'shorter gap')}."
    return _by_sensor("note", "fell silent.", sketch, texts)


def _against_reference(sketch: Sketch, clock: Clock) -> Iterator[Finding]:
    if not sketch.reference:
        return
    known = (subject_of(sketch.model, j) for j in np.flatnonzero(sketch.reference.known).tolist())
    details = []
    for name, _, prefix, j, worded in list({s.states: s for s in known}.values())[:MOST_NAMED]:
        sentences = []
        for item, who in (("error", "The estimate"), ("kalman error", "The Kalman filter")):
            when, peak = sketch.curve(prefix + item, j).peak()
            if not np.isnan(when):
                count, total = map(np.sum, sketch[prefix + item].sums(j, -np.inf, np.inf))
                sentences.append(
                    f"{who} was off by {worded(np.sqrt(total / count))} (RMS), and at worst by "
                    f"{worded(np.sqrt(peak))}, at {clock.at(when)}."
                )
        details += [(name, " ".join(sentences))] * bool(sentences)
    yield Finding("note", f"The estimate was measured against {sketch.reference.name}.", details)


def _guarantee(sketch: Sketch, clock: Clock) -> Finding:
    model, timeline, spans = sketch.model, sketch.timeline, sketch.timeline.uncertified
    states = enumerate(model.states if "bound" in sketch else ())
    bounds = {state: sketch["bound"].typical(j, -np.inf, np.inf) for j, state in states}
    sizes = [f"±{amount(model, s, b)} in {s}" for s, b in bounds.items() if not np.isnan(b)]
    details = []
    if sizes:
        text = (
            f"The guaranteed limit on the error was typically {listed(sizes[:MOST_NAMED])}. A lie "
            "that moves the estimate by less can go unnoticed."
        )
        details.append(("Bound", text))
    if len(sizes) < len(bounds):
        free = listed([state for state, bound in bounds.items() if np.isnan(bound)])
        details.append(("No bound", f"Nothing limits what a liar can do to {free}."))
    if not len(spans.start):
        return Finding("note", "The method's guarantee held at every step.", details)
    part = spans.seconds_in(timeline.begin, timeline.end) / (
        timeline.end - timeline.begin or np.inf
    )
    if len(timeline.spans(-1, False).start) == 0:
        return Finding("doubt", "The estimate had no guarantee at any step.", [])
    k = (spans.stop - spans.start).argmax()
    longest = float(spans.start[k]), float(spans.stop[k])
    when = "the longest stretch being " * (len(spans.start) > 1) + clock.during(*longest)
    headline = f"The estimate had no guarantee for {share(part)} of the time, {when}."
    return Finding("doubt", headline, details, longest)
