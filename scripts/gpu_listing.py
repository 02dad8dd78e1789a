"""Finds the loops in the assembly that Mesa's compilers print for NVIDIA, AMD and Apple chips."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

MULTIPLY_ADD = re.compile(r"ffma|v_fmac?_f32|v_ma[cd]_f32")


@dataclass
class Program:
    """Each instruction's name, and the jumps between instructions as (from, to)."""

    instructions: list[str] = field(default_factory=list)
    # The instructions after which the next one does not run.
    ends: set[int] = field(default_factory=set)
    jumps: list[tuple[int, int]] = field(default_factory=list)


@dataclass
class Loop:
    """One pass of a loop, with both sides of every branch, and without the loops inside it."""

    instructions: int
    multiply_adds: int
    inner: list["Loop"]

    def walk(self, depth: int = 0) -> Iterator[tuple[int, "Loop"]]:
        yield depth, self
        for loop in self.inner:
            yield from loop.walk(depth + 1)


def read_nvidia(listing: str) -> Program:
    """NAK prints numbered blocks, each with its successors."""
    program = Program()
    starts, exits = {}, []
    for line in listing[listing.index("=== NAK assembly") :].splitlines():
        if block := re.match(r"block\S* (\d+)", line):
            starts[block[1]] = len(program.instructions)
        elif successors := re.match(r"\} -> \[(.*)\]", line):
            # A block may be empty, so its jumps leave from a nameless instruction, which is not counted.
            exits += [(len(program.instructions), to) for to in re.findall(r"\d+", successors[1])]
            program.ends.add(len(program.instructions))
            program.instructions.append("")
        elif instruction := re.match(r"(?:@\S+)?\s+(?:[^=/]*= )?(\S+).*// delay", line):
            program.instructions.append(instruction[1])
    program.jumps = [(source, starts[to]) for source, to in exits]
    return program


def read_amd(listing: str) -> Program:
    """ACO prints labels, and branches to them."""
    program = Program()
    labels, exits = {}, []
    for line in listing[listing.index("=== Assembly") :].splitlines():
        if label := re.match(r"(BB\d+):", line):
            labels[label[1]] = len(program.instructions)
        elif line.startswith("\t"):
            name, *operands = line.split()
            if "branch" in name:
                exits.append((len(program.instructions), operands[0]))
            if name in ("s_branch", "s_endpgm"):
                program.ends.add(len(program.instructions))
            program.instructions.append(name)
    program.jumps = [(source, labels[to]) for source, to in exits]
    return program


def read_apple(listing: str) -> Program:
    """AGX prints addresses, for the kernel and for its shorter preamble. Only `jmp_any` goes backwards."""
    parts: list[list[tuple[int, str, str]]] = []
    for address, name, operands in re.findall(r"^ *([0-9a-f]+): [0-9a-f]+ +(\S+)(.*)", listing, re.MULTILINE):
        if address == "0":
            parts.append([])
        parts[-1].append((int(address, 16), name, operands))
    kernel = max(parts, key=len)
    places = {address: at for at, (address, _, _) in enumerate(kernel)}
    jumps = [
        (places[address], places[address + int(by)]) for address, name, by in kernel if name == "jmp_any"
    ]
    return Program([name for _, name, _ in kernel], set(), jumps)


def loop_bodies(program: Program) -> dict[int, set[int]]:
    """Each loop's instructions, by the one at which it is entered."""
    before, after = defaultdict(list), defaultdict(list)
    steps = [(at, at + 1) for at in range(len(program.instructions) - 1) if at not in program.ends]
    for source, to in steps + program.jumps:
        before[to].append(source)
        after[source].append(to)

    # In a depth-first search, a step back on to the current path closes a loop.
    closing, seen, path = [], {0}, {0: iter(after[0])}
    while path:
        source = next(reversed(path))
        onward = next(path[source], None)
        if onward is None:
            path.popitem()
        elif onward in path:
            closing.append((source, onward))
        elif onward not in seen:
            seen.add(onward)
            path[onward] = iter(after[onward])

    # Its body is all that reaches that step without passing the entry.
    bodies: dict[int, set[int]] = {}
    for source, head in closing:
        body, waiting = bodies.setdefault(head, {head}), [source]
        while waiting:
            if (at := waiting.pop()) not in body:
                body.add(at)
                waiting += before[at]
    return bodies


def loops_of(program: Program) -> list[Loop]:
    """The outermost loops, in the program's order."""
    bodies = loop_bodies(program)

    def nested(heads: list[int]) -> list[Loop]:
        loops = []
        for head in heads:
            if not any(head in bodies[other] for other in heads if other != head):
                inner = [other for other in heads if other != head and other in bodies[head]]
                own = bodies[head].difference(*(bodies[other] for other in inner))
                names = [name for at in own if (name := program.instructions[at])]
                loops.append(
                    Loop(len(names), sum(bool(MULTIPLY_ADD.match(name)) for name in names), nested(inner))
                )
        return loops

    return nested(sorted(bodies))
