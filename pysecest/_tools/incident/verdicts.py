"""One episode in words: by how much, to what effect, and how sure that is."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.wording import listed
from ..reference_log import quaternions
from .episodes import CLEAR, DISAGREES, LASTING, Episode, Offence
from .expected import reach
from .phrases import Clock, amount, duration, number, share
from .sketch import Sketch
from .timeline import ASIDE, State

# The share of an episode for which the guarantee must hold, or a witness be in use, to count.
MOSTLY = 0.9
# An uncertainty has grown if it is this many times what it was.
GROWN = 1.5
MOST_CHANNELS = 3


class Finding(NamedTuple):
    """A headline, and sentences under short labels. Any of them may hold a user's names."""

    tone: str  # "alarm", "doubt" or "note"
    headline: str
    details: list[tuple[str, str]]
    span: tuple[float, float] | None = None


def verdict(sketch: Sketch, episode: Episode) -> Finding:
    """What to say of a sensor that was set aside."""
    clock, name = Clock(sketch.timeline), sketch.model.sensors[episode.sensor].name
    when = clock.during(episode.start, episode.stop)
    span = episode.start, episode.stop
    if not episode.offences:
        return Finding("alarm", f"{name} was set aside {when}.", [], span)
    worst = episode.offences[0]
    channel = sketch.model.channels[worst.channel]
    size = f"up to {amount(sketch.model, channel, worst.peak)} {_direction(worst)}"
    details = [
        ("How much", _sizes(sketch, clock, episode)),
        ("Effect", _effect(sketch, clock, episode)),
        ("How sure", _confidence(sketch, episode)),
    ]
    headline = f"{name} was set aside {when}: {'it' if channel == name else channel} read {size}."
    return Finding("alarm", headline, [detail for detail in details if detail[1]], span)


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
        f"estimate then moved {moved} to follow it."
    )
    return Finding("doubt", headline, [("Meaning", meaning)], (episode.start, episode.following))


def _direction(offence: Offence) -> str:
    return {1: "too high", -1: "too low", 0: "off"}[offence.sign]


def _sizes(sketch: Sketch, clock: Clock, episode: Episode) -> str:
    model, (worst, *others) = sketch.model, episode.offences
    channel = model.channels[worst.channel]
    first, typical, peak = (
        amount(model, channel, v) for v in (worst.first, worst.typical, worst.peak)
    )
    sentences = [
        f"{channel} was {first} from what was expected at first, typically {typical}, and {peak} "
        f"at {clock.at(worst.peak_time)}."
    ]
    if first == typical == peak:
        sentences = [f"{channel} stayed about {typical} from what was expected."]
    more = [
        f"{name} up to {amount(model, name, offence.peak)} {_direction(offence)}"
        for offence in others
        for name in [model.channels[offence.channel]]
    ]
    sentences += [f"Also wrong: {listed(more, MOST_CHANNELS)}."] * bool(more)
    timeline, length = sketch.timeline, episode.stop - episode.start
    aside = timeline.spans(episode.sensor, *ASIDE).joined(samples=0)
    if (part := aside.seconds_in(episode.start, episode.stop) / length if length else 1) < MOSTLY:
        sentences.append(f"It was set aside for {share(part)} of those {duration(length)}.")
    since = sketch.curve("residual", worst.channel).between(episode.agreed, episode.stop)
    if len(since.time) > LASTING and episode.stop < timeline.end:
        sentences.append(
            f"It was last over {DISAGREES} standard deviations off at {clock.at(episode.agreed)}."
        )
    return " ".join(sentences)


def _effect(sketch: Sketch, clock: Clock, episode: Episode) -> str:
    span = episode.start, episode.stop
    if not (subject := _most_moved(sketch, episode)):
        return ""
    name, prefix, column, worded = subject
    spread, kalman, reference = (
        sketch.curve(prefix + item, column) for item in ("spread", "kalman gap", "reference gap")
    )
    before = spread.at(np.array([episode.start]))[0]
    widest = max(spread.between(*span).peak()[1], before)
    change = f"grew from ±{worded(before)} to" if widest > GROWN * before else "stayed within"
    sentences = [f"Without it, the uncertainty (3σ) of {name} {change} ±{worded(widest)}."]
    when, gap = kalman.between(*span).peak()
    if gap:
        sentences.append(
            f"A Kalman filter that believed every reading was up to {worded(gap)} from this "
            f"estimate, at {clock.at(when)}."
        )
    if error := reference.between(*span).peak()[1]:
        sentences.append(f"The estimate was up to {worded(error)} from the reference.")
    return " ".join(sentences)


class _Subject(NamedTuple):
    """A state or an attitude: where the sketch has it, and how its amounts are written."""

    name: str
    prefix: str
    column: int
    worded: Callable[[float], str]


def _most_moved(sketch: Sketch, episode: Episode) -> _Subject | None:
    """What the worst channel reads, and the Kalman filter is furthest from in its deviations."""

    def moved(j: int) -> float:
        gap = sketch.curve("kalman gap", j).between(episode.start, episode.stop).peak()[1]
        return abs(gap) / (sketch.curve("spread", j).median() or np.inf)

    model = sketch.model
    if not (read := np.flatnonzero(reach(model)[episode.offences[0].channel]).tolist()):
        return None
    j = max(read, key=moved)
    for k, members in enumerate(quaternions(model)):
        if j in members:
            return _Subject("the attitude", "attitude ", k, lambda angle: f"{number(angle)}°")
    return _Subject(model.states[j], "", j, functools.partial(amount, model, model.states[j]))


def _confidence(sketch: Sketch, episode: Episode) -> str:
    model, worst, span = sketch.model, episode.offences[0], (episode.start, episode.stop)
    length = episode.stop - episode.start or np.inf
    witnesses = _witnesses(sketch, episode)
    names = listed([model.sensors[i].name for i in witnesses], 4)
    unproved = sketch.timeline.uncertified.seconds_in(*span) / length
    outvoted = len(set(model._units[witnesses])) > 1 or -1 in model._units[witnesses]
    grade = "Low" if worst.peak_ratio < CLEAR else "Moderate"
    if worst.typical_ratio >= CLEAR and outvoted and unproved <= 1 - MOSTLY:
        grade = "High"
    against = f"{'Only ' * (len(witnesses) == 1)}{names} read the same states and stayed in use."
    if not witnesses:
        plant = "the model and its inputs speak" if model.inputs else "the model speaks"
        against = f"No other sensor in use reads the same states, so only {plant} against it."
    guarantee = f"There was no guarantee for {share(min(unproved, 1))} of that time."
    return (
        f"{grade}. It was typically {number(worst.typical_ratio)} standard deviations off, and at "
        f"most {number(worst.peak_ratio)}. {against} "
        + (guarantee if unproved else "The guarantee held throughout.")
    )


def _witnesses(sketch: Sketch, episode: Episode) -> list[int]:
    """The sensors that read what it reads, fail apart from it, and were in use meanwhile."""
    model, reads, units = sketch.model, reach(sketch.model), sketch.model._units

    def steady(i: int) -> bool:
        used, aside = (
            sketch.timeline.spans(i, *states).seconds_in(episode.start, episode.stop)
            for states in ([State.IN_USE], ASIDE)
        )
        return bool(sketch.timeline.samples[i]) and used > MOSTLY * (used + aside)

    alike = np.unique(model.owner[(reads & reads[episode.offences[0].channel]).any(axis=1)])
    return [i for i in alike.tolist() if units[i] != units[episode.sensor] and steady(i)]
