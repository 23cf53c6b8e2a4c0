"""One episode in words: by how much, to what effect, and how sure that is."""

import functools
from typing import NamedTuple

import numpy as np

from ..._base.wording import listed
from ..._runtime.verdicts import SensorState
from .episodes import CLEAR, DISAGREES, LASTING, Episode
from .expected import reach
from .phrases import Clock, amount, duration, number, share
from .sketch import Sketch
from .subjects import Subject, subject_of
from .timeline import ASIDE

# The share of an episode for which the guarantee must hold, or a witness be in use, to count.
MOSTLY = 0.9
# An uncertainty has grown at the first of these factors, and hides an error's size at the second.
GROWN, BLURRED = 1.5, 3
MOST_CHANNELS = 3


class Finding(NamedTuple):
    """A headline, and sentences under short labels. Any of them may hold a user's names."""

    tone: str  # "alarm", "doubt" or "note"
    headline: str
    details: list[tuple[str, str]]
    span: tuple[float, float] | None = None


def verdict(sketch: Sketch, episode: Episode, crowded: bool) -> Finding:
    """What to say of a sensor that was set aside. If `crowded`, too many were for the model."""
    model, clock, span = sketch.model, Clock(sketch.timeline), (episode.start, episode.stop)
    name = model.sensors[episode.sensor].name
    opening = f"{name} was set aside {clock.during(*span)}"
    if not episode.offences:
        return Finding("alarm", f"{opening}.", [], span)
    worst, subject = episode.offences[0], _most_moved(sketch, episode)
    channel, sizes = model.channels[worst.channel], _sizes(sketch, clock, episode)
    error = _error(sketch, worst.channel, worst.sign, worst.peak)
    if worst.peak_time > (blurred := _blurred(sketch, episode)):
        peak = sketch.curve("lie", worst.channel).between(episode.start, blurred).peak()[1]
        error = f"{_error(sketch, worst.channel, np.sign(peak), peak)} at first"
        sizes += f" From {clock.at(blurred)} on, much of that may be the estimate's own drift."
    details = [
        ("How much", sizes),
        ("Effect", _effect(sketch, clock, episode, subject)),
        ("How sure", _confidence(sketch, episode, subject, crowded)),
    ]
    headline = f"{opening}: {'it' if channel == name else channel} {error}."
    return Finding("alarm", headline, details, span)


def surrender(sketch: Sketch, episode: Episode) -> Finding:
    """What to say when the estimate went to a sensor, rather than the sensor to the estimate."""
    assert episode.followed is not None
    model, clock = sketch.model, Clock(sketch.timeline)
    name, channel = model.sensors[episode.sensor].name, model.channels[episode.followed[0]]
    moved = amount(model, channel, episode.followed[1])
    meaning = (
        f"{channel} did not come back to the estimate: the estimate went to it, so their agreement "
        f"{clock.during(episode.stop, episode.following)} proves nothing. If {name} was still "
        f"wrong, so is the estimate, by about {moved}. Otherwise the estimate had drifted that far "
        "without it."
    )
    headline = (
        f"At {clock.at(episode.stop)} {name} was taken back while it still disagreed, and the "
        f"estimate then moved by {moved} to follow it."
    )
    return Finding("doubt", headline, [("Meaning", meaning)], (episode.start, episode.following))


def _error(sketch: Sketch, c: int, sign: int, peak: float) -> str:
    direction = {1: "read too high", -1: "read too low", 0: "was off"}[sign]
    return f"{direction} by up to {amount(sketch.model, sketch.model.channels[c], peak)}"


def _blurred(sketch: Sketch, episode: Episode) -> float:
    """When the estimate had become too uncertain, without the sensor, to measure its error by."""
    c = episode.offences[0].channel
    tolerance = sketch.curve("tolerance", c).between(episode.start, episode.stop)
    wide = tolerance.value > BLURRED * tolerance.value[:1].sum()
    return float(tolerance.time[wide].min(initial=np.inf))


def _sizes(sketch: Sketch, clock: Clock, episode: Episode) -> str:
    model, timeline, (worst, *others) = sketch.model, sketch.timeline, episode.offences
    channel = model.channels[worst.channel]
    worded = functools.partial(amount, model, channel)
    first, typical, peak = map(worded, (worst.first, worst.typical, worst.peak))
    course = (
        f"{first} at first, typically by {typical}, and by {peak} at {clock.at(worst.peak_time)}"
    )
    course = f"about {typical} all along" if first == typical == peak else course
    sentences = [f"{channel} differed from what was expected by {course}."]
    more = [
        f"{model.channels[o.channel]} {_error(sketch, o.channel, o.sign, o.peak)}" for o in others
    ]
    sentences += [f"Meanwhile {listed(more, MOST_CHANNELS)}."] * bool(more)
    aside = timeline.spans(episode.sensor, *ASIDE).joined(samples=0)
    length = episode.stop - episode.start
    if (part := aside.seconds_in(episode.start, episode.stop) / length if length else 1) < MOSTLY:
        sentences.append(f"It was set aside for {share(part)} of those {duration(length)}.")
    since = sketch.curve("residual", worst.channel).between(episode.agreed, episode.stop)
    if len(since.time) > LASTING and episode.stop < timeline.end:
        sentences.append(
            f"After {clock.at(episode.agreed)} it was within {DISAGREES} standard deviations again."
        )
    return " ".join(sentences)


def _most_moved(sketch: Sketch, episode: Episode) -> Subject:
    """What the worst channel reads, and the Kalman filter is furthest from in its deviations."""
    reads = reach(sketch.model)[episode.offences[0].channel]

    def moved(j: int) -> float:
        gap = sketch.curve("kalman gap", j).between(episode.start, episode.stop).peak()[1]
        return abs(gap) / (sketch.curve("spread", j).median() or np.inf)

    return subject_of(sketch.model, max(np.flatnonzero(reads).tolist(), key=moved, default=0))


def _effect(sketch: Sketch, clock: Clock, episode: Episode, subject: Subject) -> str:
    span, worded = (episode.start, episode.stop), subject.worded
    spread, kalman, reference = (
        sketch.curve(subject.prefix + item, subject.column)
        for item in ("spread", "kalman gap", "reference gap")
    )
    before = spread.at(np.array([episode.start]))[0]
    widest = max(spread.between(*span).peak()[1], before)
    change = f"grew from ±{worded(before)} to" if widest > GROWN * before else "stayed within"
    sentences = [f"Without it, the uncertainty (3σ) of {subject.name} {change} ±{worded(widest)}."]
    when, gap = kalman.between(*span).peak()
    if gap:
        sentences.append(
            "A Kalman filter that believed every reading differed from this estimate by up to "
            f"{worded(gap)}, at {clock.at(when)}."
        )
    if error := reference.between(*span).peak()[1]:
        sentences.append(f"The estimate differed from the reference by up to {worded(error)}.")
    return " ".join(sentences)


def _confidence(sketch: Sketch, episode: Episode, subject: Subject, crowded: bool) -> str:
    model, worst, span = sketch.model, episode.offences[0], (episode.start, episode.stop)
    witnesses = _witnesses(sketch, episode, subject)
    outvoted = len(set(model._units[witnesses])) > 1 or -1 in model._units[witnesses]
    unproved = sketch.timeline.uncertified.seconds_in(*span) / (span[1] - span[0] or np.inf)
    grade = "Low" if worst.peak_ratio < CLEAR or (crowded and not outvoted) else "Moderate"
    if worst.typical_ratio >= CLEAR and outvoted and unproved <= 1 - MOSTLY:
        grade = "High"
    beyond = " beyond its bias" * bool(model.bias[worst.channel])
    size = (
        f"It was typically off by {number(worst.typical_ratio)} standard deviations{beyond}, and "
        f"at most by {number(worst.peak_ratio)}."
    )
    names = listed([model.sensors[i].name for i in witnesses], 4)
    against = f"Other sensors of {subject.name} stayed in use: {names}."
    if not witnesses:
        plant = "the model and its inputs speak" if model.inputs else "the model speaks"
        against = f"No other sensor of {subject.name} was in use, so only {plant} against it."
    guarantee = f"There was no guarantee for {share(min(round(unproved, 9), 1))} of that time."
    return (
        f"{grade}. {size} {against} {guarantee if unproved else 'The guarantee held throughout.'}"
    )


def _witnesses(sketch: Sketch, episode: Episode, subject: Subject) -> list[int]:
    """The sensors that read the same thing, fail apart from it, and were in use meanwhile."""
    model, units = sketch.model, sketch.model._units

    def steady(i: int) -> bool:
        used, aside = (
            sketch.timeline.spans(i, *states).seconds_in(episode.start, episode.stop)
            for states in ([SensorState.IN_USE], ASIDE)
        )
        return bool(sketch.timeline.samples[i]) and used > MOSTLY * (used + aside)

    alike = np.unique(model.owner[reach(model)[:, subject.states].any(axis=1)])
    return [i for i in alike.tolist() if units[i] != units[episode.sensor] and steady(i)]
