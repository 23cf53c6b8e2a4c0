"""Follow every path through a call at once."""

import functools
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ..._base.errors import ToolchainError
from ..decode import Code, Instruction
from ..image import Image
from .effects import core_register, reader
from .graph import RETURN, SCRATCH, Block, Graph, Loop
from .state import OPPOSITE, SP, STACK_TOP, Flags, Flash, State
from .values import HIGHEST, LOWEST, Value, extent, subtract, unknown

# Passes through a loop that meet a test of its end, and bring none nearer.
MAX_STALLS = 16
DOUBLE_BITS = 64
# A test that is further than this from ending its loop says nothing.
MAX_DISTANCE = 2**24
# Blocks followed in one call; each takes some 50 µs.
MAX_BLOCKS = 1_000_000
# Paths that wait apart at one block, since they are at different passes of a loop.
MAX_APART = 8
# Which address in RAM a kernel is given makes no difference to its paths.
RAM = (0x2000_0000, 0x3FFF_FFFF)
# The paths that have come to each block.
Waiting = dict[int, list[State]]
# For each block that decides a branch: whether it tests for equality, and the operands' difference.
Tests = dict[int, tuple[bool, int, int]]
Ranges = tuple[tuple[int, int], ...]


class Path(NamedTuple):
    """The longest path: its instructions, and how often it runs the one at each address."""

    length: int
    executions: Counter[int]


class Walker:
    """Finds the longest paths of an image.

    Parameters
    ----------
    apart
        Functions that are followed only once, each with its first arguments and for any others.
        They must write nothing on their callers' stack.
    kernels
        The same, but once for each range of their first seven arguments.
    arithmetic
        Functions that do arithmetic in software. A loop of theirs that shows no bound goes
        through a number bit by bit, and is taken to end within the bits of a double.
    """

    def __init__(
        self,
        image: Image,
        apart: Mapping[str, Sequence[int]],
        kernels: Collection[str] = (),
        arithmetic: Collection[str] = (),
    ) -> None:
        self._image, self.code = image, Code(image)
        constants = [section for section in image.sections if not section.writable]
        data = bytearray(max(s.address + s.size for s in constants) - image.origin)
        for section in constants:
            start = section.address - image.origin
            data[start : start + section.size] = section.data
        flash = Flash(image.origin, bytes(data))
        self._graph = functools.cache(functools.partial(Graph.of, self.code, flash))
        self._apart = {at: apart[name] for at, name in image.functions.items() if name in apart}
        self._kernels = {at for at, name in image.functions.items() if name in kernels}
        self._known: dict[tuple[int, Ranges], State | ToolchainError] = {}
        self._arithmetic = arithmetic
        self._blocks = 0

    def longest(self, function: str, *arguments: int) -> Path:
        """For these first arguments, and any others. Raises `ToolchainError` if it finds no end."""
        self._blocks = 0
        end = self._begin(self._image.address(function) & ~1, arguments)
        executions: Counter[int] = Counter()
        for block, count in _tally(end.trail, {}).items():
            executions.update(dict.fromkeys((i.address for i in block.instructions), count))
        return Path(end.length, executions)

    def _begin(self, entry: int, arguments: Sequence[Value]) -> State:
        state = State([unknown() for _ in range(16)])
        state.registers[: len(arguments[:4])] = arguments[:4]
        state.registers[SP] = top = STACK_TOP - 64
        state.stack = {top + 4 * k: value for k, value in enumerate(arguments[4:])}
        if (end := self._call(entry, state)) is None:
            raise ToolchainError(f"{self._image.functions[entry]} never returns")
        return end

    def _call(self, entry: int, state: State) -> State | None:
        graph, waiting = self._graph(entry), {entry: [state]}
        laps = state.laps
        self._visit(graph, graph.order, waiting, {})
        if end := waiting[RETURN][0] if RETURN in waiting else None:
            end.laps = laps
            top = extent(end.registers[SP])[0]
            end.stack = {at: value for at, value in end.stack.items() if at >= top}
        return end

    def _enter(self, entry: int, state: State) -> State | None:
        if entry in self._apart:
            end = self._alone(entry, tuple(map(extent, self._apart[entry])))
        elif (found := self._kernel(entry, state)) is not None:
            end = found
        else:
            return self._call(entry, state)
        for k, value in enumerate(end.registers):
            # A compiler may count on a kernel to leave one of its arguments alone.
            kept = entry in self._kernels and isinstance(value, int)
            if SCRATCH >> k & 1:
                state.registers[k] = value if kept else unknown()
        state.parked = {k: value for k, value in state.parked.items() if 32 <= k < 48}
        state.flags, state.length = None, state.length + end.length
        state.trail = end.trail, state.trail
        return state

    def _kernel(self, entry: int, state: State) -> State | None:
        """None if it is no kernel, or if the ranges of its arguments do not say enough."""
        if entry not in self._kernels:
            return None
        top = extent(state.registers[SP])[0]
        pushed = (state.stack.get(top + at, unknown()) for at in (0, 4, 8))
        try:
            return self._alone(entry, tuple(map(extent, (*state.registers[:4], *pushed))))
        except ToolchainError:
            return None

    def _alone(self, entry: int, arguments: Ranges) -> State:
        key = (
            entry,
            tuple(
                RAM if low == high and RAM[0] <= low <= RAM[1] else (low, high)
                for low, high in arguments
            ),
        )
        if key not in self._known:
            try:
                self._known[key] = self._begin(entry, [unknown(*each) for each in arguments])
            except ToolchainError as error:
                self._known[key] = error
        if isinstance(end := self._known[key], ToolchainError):
            raise end
        return end

    def _visit(self, graph: Graph, order: list[int | Loop], waiting: Waiting, tests: Tests) -> None:
        for part in order:
            if isinstance(part, Loop):
                self._repeat(graph, part, waiting, tests)
                continue
            for state in waiting.pop(part, ()):
                for to, after in self._run(graph.blocks[part], state, tests):
                    _arrive(waiting.setdefault(to, []), after, graph.live[to])

    def _repeat(self, graph: Graph, loop: Loop, waiting: Waiting, outer: Tests) -> None:
        """Unroll a loop until no path is left in it."""
        before: Tests = {}
        stalls, head = 0, loop.head
        while not loop.members.isdisjoint(waiting):
            tests: Tests = {}
            self._visit(graph, loop.order, waiting, tests)
            trends = {_trend(before.get(at), tests[at]) for at in tests if at in loop.exits}
            before |= tests
            outer |= tests
            stalls = 0 if "nearer" in trends else stalls + bool(trends)
            # A compiler ends a counted loop on equality. Paths that are past it do not exist.
            if "past" in trends and stalls:
                waiting.pop(head, None)
            if stalls > MAX_STALLS:
                name = self._image.functions[self._image.function_at(head)]
                if name not in self._arithmetic:
                    raise ToolchainError(f"a loop in {name} has no bound that the code shows")
                if stalls > DOUBLE_BITS:
                    waiting.pop(head, None)

    def _run(self, block: Block, state: State, tests: Tests) -> list[tuple[int, State]]:
        """The states after a block, each with the place that it goes to."""
        self._blocks += 1
        if self._blocks > MAX_BLOCKS:
            raise ToolchainError("it has too many paths to follow")
        state.length, state.trail = state.length + len(block.instructions), (block, state.trail)
        cases = _apply(block, state)
        start, last, found = block.instructions[0].address, block.instructions[-1], []
        for state, known in cases:
            condition, flags = last.condition if last.leaves else None, state.flags
            if last.name in ("cbz", "cbnz"):
                condition, known = "eq" if last.name == "cbz" else "ne", None
                flags = Flags(state.registers[core_register(last.operands[0])], 0, False)
            if condition and flags:
                difference = extent(subtract(flags.a, flags.b))
                _note(tests, start, condition in ("eq", "ne"), *difference)
            elif condition or len(block.targets) > 1:
                _note(tests, start, False, LOWEST, HIGHEST)
            taken, passed = _decide(state, condition, flags, known)
            state.laps += block.exits and not (taken and passed)
            if taken and last.name == "bl":
                taken = self._enter(last.operands[0].imm, taken)
            if taken and block.targets:
                found += _jumps(block, last, taken)
            onward = (passed,) if block.targets else (taken, passed)
            found += [(block.onward, each) for each in onward if each and block.onward]
        return found


def _arrive(states: list[State], state: State, live: list[int]) -> None:
    """A compiler can turn one loop into nested ones, whose exits meet at different counts."""
    fellow = next((other for other in states if other.is_abreast(state, live)), None)
    if fellow is None and len(states) < MAX_APART:
        states.append(state)
    else:
        (fellow or states[-1]).merge(state)


def _decide(
    state: State, condition: str | None, flags: Flags | None, known: str | None
) -> tuple[State | None, State | None]:
    if condition in (None, known):
        return state, None
    assert condition is not None
    return (None, state) if OPPOSITE[condition] == known else state.split(condition, flags)


def _apply(block: Block, state: State) -> list[tuple[State, str | None]]:
    """The states after a block's effects. Conditional ones keep the cases apart while they last,
    each with the condition that it knows to hold."""
    cases: list[tuple[State, str | None]] = [(state, None)]
    for condition, effect in block.effects:
        if condition is None:
            if cases[0][1] or len(cases) > 1:
                state = cases[0][0]
                for other, _ in cases[1:]:
                    state.merge(other)
                cases = [(state, None)]
            effect(state)
            continue
        before, cases = cases, []
        for state, known in before:
            taken, passed = _decide(state, condition, state.flags, known)
            if taken:
                taken.flags = flags = taken.flags or Flags(unknown(), unknown(), False)
                effect(taken)
                cases.append((taken, condition if taken.flags is flags else None))
            if passed:
                cases.append((passed, OPPOSITE[condition]))
        state = cases[0][0]
    return cases


def _jumps(block: Block, last: Instruction, state: State) -> list[tuple[int, State]]:
    if last.name not in ("tbb", "tbh"):
        return [(to, state.copy() if k else state) for k, to in enumerate(block.targets)]
    low, high = extent(reader(last, last.operands[0])(state))
    low, high = (low // 2, high // 2) if last.name == "tbh" else (low, high)
    return [(to, state.copy()) for to in {*block.targets[max(low, 0) : high + 1]}]


def _note(tests: Tests, start: int, equality: bool, low: int, high: int) -> None:
    _, least, most = tests.get(start, (equality, low, high))
    tests[start] = equality, min(low, least), max(high, most)


def _trend(before: tuple[bool, int, int] | None, now: tuple[bool, int, int]) -> str:
    """How a test of a loop has changed since the last pass."""
    equality, low, high = now
    if before is None:
        return "nearer"
    if equality and (low > max(before[1], 0) or high < min(before[2], 0)):
        return "past"
    rises, falls = before[1] < low and low > -MAX_DISTANCE, high < min(before[2], MAX_DISTANCE)
    return "nearer" if (rises and low <= 1) or (falls and high >= -1) else "same"


def _tally(trail: Any, known: dict[int, Counter[Block]]) -> Counter[Block]:
    """How often a trail has each block. Those of functions apart are nested in it."""
    counts: Counter[Block] = Counter()
    while trail:
        item, trail = trail
        if isinstance(item, Block):
            counts[item] += 1
        else:
            if id(item) not in known:
                known[id(item)] = _tally(item, known)
            counts.update(known[id(item)])
    return counts
