"""A function's blocks, and an order in which to visit them."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._base.errors import ToolchainError
from ..decode import Code, Instruction
from .effects import Effect, effect
from .state import Flash

# Where a return leads.
RETURN = 0
# The registers that a call need not keep, by the Arm procedure call standard.
SCRATCH = 0b101_0000_0000_1111


@dataclass(eq=False)
class Block:
    """Instructions that run in a row, of which only the last can lead elsewhere.

    Attributes
    ----------
    effects
        Each with the condition that it depends on, if any.
    targets
        Where the last can lead, other than onward: one place, or the entries of a table.
    """

    instructions: list[Instruction]
    effects: list[tuple[str | None, Effect]]
    targets: list[int]
    onward: int | None
    exits: bool = False  # it can end a loop


class Loop(NamedTuple):
    """Blocks that can repeat. Its `order` starts with its head."""

    head: int
    order: list["int | Loop"]
    members: set[int]
    exits: set[int]


@dataclass
class Graph:
    """All that can be reached from an entry, short of what it calls."""

    blocks: dict[int, Block] = field(default_factory=dict)
    order: list[int | Loop] = field(default_factory=list)
    live: dict[int, list[int]] = field(default_factory=dict)  # registers, as each block starts

    @classmethod
    def of(cls, code: Code, flash: Flash, entry: int) -> "Graph":
        leaders, seen, waiting = {entry}, set(), [entry]
        while waiting:
            if (address := waiting.pop()) in seen or address == RETURN:
                continue
            seen.add(address)
            targets, onward = _successors(code, flash, code.at(address))
            following = [*targets, *([onward] if onward else [])]
            waiting += following
            if targets or code.at(address).name == "bl":
                leaders.update(following)
        graph = cls({start: _block(code, flash, start, leaders) for start in leaders - {RETURN}})
        graph.order = graph._ordered(set(graph.blocks), [entry])
        graph.live = graph._live()
        return graph

    def _live(self) -> dict[int, list[int]]:
        """The registers that may be read before they are written. It only guides what is merged."""
        masks, before = dict.fromkeys([RETURN, *self.blocks], 0), None
        while masks != before:
            before = masks.copy()
            for start, block in sorted(self.blocks.items(), reverse=True):
                mask = masks[block.onward or RETURN]
                for to in block.targets:
                    mask |= masks[to]
                for each in reversed(block.instructions):
                    mask &= ~(
                        0 if each.condition else SCRATCH if each.name == "bl" else each.writes
                    )
                    mask |= each.reads
                masks[start] = mask
        return {start: [k for k in range(15) if mask >> k & 1] for start, mask in masks.items()}

    def _next(self, start: int, among: set[int]) -> list[int]:
        block = self.blocks[start]
        return [to for to in (*block.targets, block.onward or RETURN) if to in among]

    def _leaves(self, start: int, among: set[int]) -> bool:
        block = self.blocks[start]
        return not among.issuperset([*block.targets, *filter(None, [block.onward])])

    def _ordered(self, among: set[int], entries: list[int]) -> list[int | Loop]:
        """Each part after all that leads to it, with loops as nested parts: Bourdoncle's order, in
        *Efficient Chaotic Iteration Strategies with Widenings*."""
        finished = self._finishing_order(among, entries)
        before: dict[int, set[int]] = {start: set() for start in among}
        for start in among:
            for to in self._next(start, among):
                before[to].add(start)
        order: list[int | Loop] = []
        left = set(among)
        for head in reversed(finished):
            if head not in left:
                continue
            members: set[int] = set()
            newest = {head}
            while newest:
                members |= newest
                newest = (set().union(*(before[start] for start in newest)) & left) - members
            left -= members
            if len(members) == 1 and head not in before[head]:
                order.append(head)
            else:
                body = members - {head}
                inner = self._ordered(body, self._next(head, body))
                exits = {start for start in members if self._leaves(start, members)}
                for start in exits:
                    self.blocks[start].exits = True
                order.append(Loop(head, [head, *inner], members, exits))
        return order

    def _finishing_order(self, among: set[int], entries: list[int]) -> list[int]:
        finished, seen = [], set()
        path = [(RETURN, iter(entries))]
        while path:
            if (to := next(path[-1][1], None)) is None:
                finished.append(path.pop()[0])
            elif to not in seen:
                seen.add(to)
                path.append((to, iter(self._next(to, among))))
        return finished[:-1]


def _successors(code: Code, flash: Flash, last: Instruction) -> tuple[list[int], int | None]:
    name, onward = last.name, last.address + last.size
    unless = onward if last.condition else None
    if name in ("cbz", "cbnz"):
        return [last.operands[1].imm], onward
    if name == "b":
        return [last.operands[0].imm], unless
    if name in ("tbb", "tbh"):
        size = 1 if name == "tbb" else 2
        places = itertools.takewhile(lambda at: not code.has(at), itertools.count(onward, size))
        jumps = [onward + 2 * int(flash.load(at, size, False)) for at in places]  # type: ignore
        return [to if code.has(to) else jumps[0] for to in jumps], None  # the last may be padding
    if last.returns:
        return [RETURN], unless
    if last.text.startswith("mov pc,") and (cases := _cases(code, flash, last.address)):
        return cases, None
    if name in ("bx", "blx") or last.text.split()[1:2] == ["pc,"]:
        raise ToolchainError(f"the jump {last.text} leads to no fixed place")
    return [], None if name in ("udf", "trap", "bkpt") else onward


def _cases(code: Code, flash: Flash, address: int) -> list[int]:
    """Where a switch can lead on a core without `tbb`: each place in its function that a constant
    names."""
    words = np.frombuffer(flash.data, "<u4", len(flash.data) // 4) & ~np.uint32(1)
    entry = code.image.function_at(address)
    places = filter(code.has, np.unique(words[words > entry]).tolist())
    return [to for to in places if code.image.function_at(to) == entry]


def _block(code: Code, flash: Flash, start: int, leaders: set[int]) -> Block:
    instructions = [code.at(start)]
    while True:
        targets, onward = _successors(code, flash, instructions[-1])
        if targets or onward is None or onward in leaders:
            break
        instructions.append(code.at(onward))
    effects = [(each.condition, found) for each in instructions if (found := effect(each, flash))]
    return Block(instructions, effects, targets, onward)
