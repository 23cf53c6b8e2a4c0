"""The analysis of a model, as `check` prints it."""

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np

from .._analysis import Units, protection
from .._analysis.indices import Index, redundancy, remedy_text, weakness_text
from .._analysis.visibility import Mode, modes
from .._analysis.wording import mode_name
from .._base.wording import counted, listed
from .._model.model import Model
from .lookalikes import lookalikes
from .pulls import duration
from .rest import Shortfall, shortfalls

WIDTH = 100
# Below this margin, a sensor needs so many samples to pin a mode down that it hardly counts.
FAINT = 1e-3
MOST_LOOKALIKES = 16


def wrapped(text: str, indent: int, hang: int = 2) -> str:
    """A paragraph whose later lines hang."""
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=" " * indent,
        subsequent_indent=" " * (indent + hang),
        break_long_words=False,
        break_on_hyphens=False,
    )


def analysis_lines(model: Model, states: Sequence[str] = ()) -> list[str]:
    """The verdict, the indices, the weakest mode, any lines on `states`, and who sees each mode."""
    found = redundancy(model)
    timing = "time-stamped" if model.stamped else f"a step of {model.dt:g} s"
    lines = [
        f"{model.name}: {counted(len(model.states), 'state')}, "
        f"{counted(len(model.sensors), 'sensor')}, {timing}, max_attacked = {model.max_attacked}",
        "",
    ]
    if found.unknown:
        lines.append(wrapped(f"How many liars it survives is not known: {found.unknown}.", 0, 0))
        return [*lines, *states, *_lookalike_lines(model)]
    observability, detectability = found.observability, found.detectability
    lines += [
        f"It can survive {'at least ' * (not detectability.exact)}"
        f"{counted(found.survives, 'lying sensor')}.",
        f"  sparse detectability index  {detectability}  (p liars take 2p)",
        f"  sparse observability index  {observability}"
        + "  (not observable, even with all sensors)" * (observability.at_most < 0),
    ]
    notes = _weakest(model, detectability, observability)
    if not Units(model).plain:
        notes.insert(0, "A group counts as one sensor here, and trusted sensors are never removed.")
    if not (observability.exact and detectability.exact):
        notes.append("A repeated eigenvalue has too many directions to try, hence the bounds.")
    if model.stamped:
        notes.append("This takes the stamps to be irregular enough not to alias a mode.")
    lines += [wrapped(note, 2) for note in notes]
    lines += [*states, *_lookalike_lines(model)]
    lines += ["", "Modes, and the sensors that see them (margins from 0, blind, to 1)"]
    return lines + [line for mode in modes(model) for line in _mode_lines(model, mode)]


def protection_lines(model: Model, pulls: Mapping[str, float]) -> list[str]:
    """Each state's class, how fast it can be pulled, and what would move it up a class."""
    if not (less := shortfalls(model)) and model.defence != "detect":
        return _input_lines(model)
    found, alike = protection(model), dict[tuple[str, str], list[str]]()
    for j, state in enumerate(model.states):
        if state in less:
            verdict = f"{less[state].kind} at rest", _shortfall_text(model, less[state])
        else:
            verdict = found.classes[j], _protection_text(model, j, pulls.get(state))
        alike.setdefault(verdict, []).append(state)
    lines = ["", f"What each state gets with {counted(model.max_attacked, 'liar')}"]
    for (kind, text), states in alike.items():
        lines += [wrapped(f"{listed(states, len(states))}: {kind}", 2), wrapped(text, 4, 0)]
    if model.nonlinear:
        note = "These are for a plant at rest at x0; poor geometry elsewhere can give a state less."
        lines.append(wrapped(note, 2))
    elif not found.exact:
        lines.append(wrapped("Not every set of liars could be tried, so these are the least.", 2))
    return lines + _input_lines(model)


def _input_lines(model: Model) -> list[str]:
    """What each input's sources can do."""
    units, alike = Units(model), dict[tuple[int, ...], list[str]]()
    for j, name in enumerate(model.inputs):
        alike.setdefault(tuple(model.owner[model._layout.channels_of(j)]), []).append(name)
    lines = ["", f"What each input gets with {counted(model.max_attacked, 'liar')}"]
    for sources, names in alike.items():
        text = "trusted"
        if sources:
            count = units.count(np.isin(range(len(model.sensors)), sources))
            kind = "outvoted" if count > 2 * units.liars or units.trusted[[*sources]].any() else ""
            among = listed([model.sensors[i].name for i in sources])
            text = f"{kind or 'detected'}, among {among}"
            text += "" if kind else ". It may take the other sensors to show which of them lies"
        lines.append(wrapped(f"{listed(names, len(names))}: {text}.", 2))
    return lines * bool(model.input_sources)


def _shortfall_text(model: Model, less: Shortfall) -> str:
    seers = listed([model.sensors[i].name for i in np.flatnonzero(less.seers)] or [""])
    facts = ["no sensor sees some of its error"] * less.unseen
    if less.few:
        facts.append(f"a slow pull by {seers} can go unnoticed")
    elif less.seers.any():
        facts.append(f"too few sensors check {seers} to outvote a liar")
    return f"It depends on the motion. While the plant is at rest, {', and '.join(facts)}."


def _protection_text(model: Model, j: int, pull: float | None) -> str:
    found, p = protection(model), model.max_attacked
    if (kind := found.classes[j]) == "outvoted":
        return "No pull lasts: the error stays within a small bound."
    seers = listed([model.sensors[i].name for i in np.flatnonzero(found.seers[j])])
    if kind == "detected":
        text, wanted, better = (
            f"It rests on {seers}. A pull ends in an alarm.",
            2 * p + 1,
            "outvoted",
        )
    else:
        text, wanted, better = f"It rests on {seers} alone, so its bound grows.", p + 1, "detected"
    if pull == math.inf:
        text += " A steady pull goes unnoticed at any rate."
    elif pull is not None:
        long = f"{duration(model):.3g} s"
        text += f" The fastest pull that goes unnoticed for {long} is {pull:.2g} per second."
    more = counted(wanted - int(found.seen_by[j]), "more independent sensor")
    return f"{text} It would be {better} with {more} of it, or a trusted one."


def _weakest(model: Model, detectability: Index, observability: Index) -> list[str]:
    if detectability.mode is None and not all(mode.stable for mode in modes(model)):
        notes = ["Trusted sensors see every mode that does not decay."]
    elif detectability.mode is None:
        notes = ["Every mode decays, so ignoring all sensors would already bound the error."]
    else:
        liars = max(model.max_attacked, detectability.at_most // 2 + 1)
        notes = [
            f"Weakest: {weakness_text(model, detectability)}.",
            f"To survive {liars}: {remedy_text(detectability, 2 * liars + 1)}; then check again.",
        ]
        seers = zip(detectability.sensors, detectability.margins, strict=True)
        if faint := [name for name, margin in seers if margin < FAINT]:
            notes.append(f"It is faint to {listed(faint)}, so error bounds will be wide.")
    if observability.at_most < detectability.at_most:
        notes.append(f"Weakest of those that decay: {weakness_text(model, observability)}.")
    return notes


def _lookalike_lines(model: Model) -> list[str]:
    """The likest pair of sets for each state comes first, so that every weak place is shown."""
    if not model.max_attacked:
        return []
    if not (found := lookalikes(model)):
        return ["", "No liars were found that can pass for other sensors."]
    likest = {pair.states[0]: pair for pair in found[::-1]}.values()
    shown = sorted(found, key=lambda pair: pair not in likest)[:MOST_LOOKALIKES]
    lines = ["", "Liars that can pass for each other (contrast from 0, alike, to 1)"]
    for pair in sorted(shown, key=lambda pair: pair.contrast):
        text = (
            f"{listed(pair.sensors, 12)} for {listed(pair.others, 12)}: contrast "
            f"{pair.contrast:.2g}, on {listed(pair.states, 3)}. Another sensor like {pair.remedy} "
            "would tell them apart."
        )
        lines.append(wrapped(text, 2))
    return lines + [f"  and {len(found) - len(shown)} more"] * (len(found) > len(shown))


def _mode_lines(model: Model, mode: Mode) -> list[str]:
    facts = ["decays" if mode.stable else "does not decay"]
    if mode.multiplicity > 1:
        facts.append(f"{mode.multiplicity} times")
    if mode.multiplicity > 1 and mode.single:
        facts[-1] += f" with {counted(mode.eigenvectors, 'eigenvector')}"
    facts.append(f"seen{' in part or whole' * (mode.eigenvectors > 1)} by {mode.seen.sum()}")
    order = np.argsort(-mode.margins.round(9), kind="stable")[: mode.seen.sum()]
    seers = ", ".join(f"{model.sensors[i].name}={mode.margins[i]:.2g}" for i in order)
    head = f"  {mode_name(model, mode)}: {', '.join(facts)}"
    return [head, wrapped(seers, 4, 0)] if seers else [head]
