"""Finds the residues that a file lacks, and settles where each chain begins and ends."""

from collections.abc import Sequence
from itertools import pairwise
from string import ascii_uppercase

from hpcdyn.errors import InputError
from hpcdyn.io.naming import AMINO_ACIDS, standard_residue
from hpcdyn.results import Diagnostic
from hpcdyn.systems.preparation.components import Component, distance, is_linked, listed, span
from hpcdyn.systems.preparation.entries import RawEntry
from hpcdyn.systems.preparation.residues import parent_of
from hpcdyn.systems.preparation.settings import PrepareTable
from hpcdyn.systems.source import Remarks

STRIDE = 0.37  # nm between alpha carbons, the most that a built residue is to span
LONGEST_TRUSTED = 8  # residues; a longer built stretch gets a warning

Run = list[Component]


def join_pieces(
    residues: Sequence[Component], entry: RawEntry, table: PrepareTable, remarks: Remarks
) -> list[Run]:
    """The runs that are to be bonded, in which a residue that is to be built has no atoms."""
    joiner = _Joiner(residues, table)
    for runs in _chains(residues):
        written = entry.sequences.get(runs[0][0].chain, [])
        sequence = [parent_of(name, entry, table) for name in written]
        joiner.add(runs, _missing_around(runs, sequence))
    pieces = joiner.finish(remarks)
    if not pieces:
        raise InputError("no two of its residues are bonded. Give a structure of a whole chain.")
    return pieces


def _chains(residues: Sequence[Component]) -> list[list[Run]]:
    """Each chain, as the runs of residues that the file shows to be bonded."""
    chains = [[[residues[0]]]]
    for a, b in pairwise(residues):
        is_end = "OXT" in a.given or a.name in ("NME", "NH2") or b.name == "ACE"
        is_apart = a.ends_chain and not (a.chain and b.number > a.number)
        is_other = (a.chain, a.segment) != (b.chain, b.segment)
        if is_linked(a, b):
            chains[-1][-1].append(b)
        elif is_end or is_apart or is_other or (b.number < a.number and not a.chain):
            chains.append([[b]])
        else:
            chains[-1].append([b])
    return chains


def _missing_around(runs: list[Run], sequence: list[str]) -> list[list[str]] | None:
    """The names before, between and after the runs; or None if the sequence does not hold them.

    The runs are laid along the sequence in order, at the least cost. A residue that differs costs
    2, and a gap whose length is not what the residue numbers say costs 1.
    """
    kinds = [standard_residue(name) for name in sequence]
    ways: dict[int, tuple[int, list[int]]] = {0: (0, [])}  # by where the last run ends
    for number, run in enumerate(runs):
        names = [standard_residue(residue.name) for residue in run]
        skipped = run[0].number - runs[number - 1][-1].number - 1
        found = {}
        for start in range(len(kinds) - len(run) + 1):
            wrong = sum(map(str.__ne__, names, kinds[start : start + len(run)]))
            if wrong <= len(run) // 10 and (
                options := [
                    (cost + 2 * wrong + (number > 0 and start - end != skipped), [*starts, start])
                    for end, (cost, starts) in ways.items()
                    if end <= start
                ]
            ):
                found[start + len(run)] = min(options)
        if not (ways := found):
            return None
    starts = min(ways.values())[1]
    ends = [0, *(start + len(run) for start, run in zip(starts, runs, strict=True))]
    return [sequence[a:b] for a, b in zip(ends, [*starts, len(sequence)], strict=True)]


class _Joiner:
    def __init__(self, residues: Sequence[Component], table: PrepareTable) -> None:
        self._table = table
        self._taken = {(r.chain, r.segment, r.number, r.insertion) for r in residues}
        self._pieces: list[Run] = []
        self._built: list[Run] = []
        self._open: list[str] = []
        self._unbuilt: list[str] = []

    def add(self, runs: list[Run], missing: list[list[str]] | None) -> None:
        self._pieces.append([*self._tail(runs[0][0], missing[0] if missing else [], -1), *runs[0]])
        for number, (before, after) in enumerate(pairwise(runs), start=1):
            a, b, names = before[-1], after[0], missing[number] if missing else None
            if reason := self._why_open(a, b, names):
                self._open.append(f"between {a} and {b}, since {reason}")
                self._pieces.append([])
            else:
                self._built.append(self._new(a, names or [], 1, b.number))
                self._pieces[-1] += self._built[-1]
            self._pieces[-1] += after
        self._pieces[-1] += self._tail(runs[-1][-1], missing[-1] if missing else [], 1)

    def finish(self, remarks: Remarks) -> list[Run]:
        caps: Run = []
        for piece in self._pieces if self._table.caps else ():
            if piece[0].name in AMINO_ACIDS:
                caps.append(*self._new(piece[0], ["ACE"], -1))
                piece.insert(0, caps[-1])
            if piece[-1].name in AMINO_ACIDS:
                caps.append(*self._new(piece[-1], ["NME"], 1))
                piece.append(caps[-1])
        pieces = [piece for piece in self._pieces if len(piece) > 1]
        phosphates = [piece[0] for piece in pieces if "P" in piece[0].given]
        for residue in phosphates:
            for name in "P", "OP1", "OP2":
                residue.given.pop(name, None)
        oxygens = [
            r for piece in pieces for r in piece[:-1] if r.given.pop("OXT", None) is not None
        ]
        changes: dict[str, Sequence[object]] = {
            "The chains run from": [span(piece) for piece in pieces],
            "Built the missing residues": [span(run) for run in self._built],
            "Left out, as the file does,": self._unbuilt,
            "Added the caps": caps,
            "Removed these residues, which are bonded to no other:": [
                piece[0] for piece in self._pieces if len(piece) == 1
            ],
            "Removed the 5' phosphate of": phosphates,
            "Removed the terminal oxygen of": oxygens,
        }
        remarks.notes += [f"{what} {listed(some)}." for what, some in changes.items() if some]
        if self._open:
            ends = "capped ends" if caps else "charged ends"
            if not caps and any(piece[0].name in AMINO_ACIDS for piece in pieces):
                ends += ", which prepare.caps = true makes neutral"
            elif not caps:
                ends = "the ends of a strand"
            message = (
                f"The chain is left open {'; and '.join(self._open)}. Nothing holds the two sides "
                f"together, and they have {ends}. If the gap matters, give a structure without it."
            )
            remarks.warnings.append(Diagnostic("chain-gap", message))
        if long := [span(run) for run in self._built if len(run) > LONGEST_TRUSTED]:
            message = (
                f"The shape of the built residues {listed(long)} is only a guess that avoids "
                "clashes. Equilibrate for long, and keep them out of the colvars; or give a model "
                "from a program that predicts loops."
            )
            remarks.warnings.append(Diagnostic("long-loop", message))
        return pieces

    def _why_open(self, a: Component, b: Component, names: list[str] | None) -> str:
        if names is None:
            return "the file has no sequence, such as SEQRES records, that says what is missing"
        if not names:
            return "they are too far apart for a bond, though the sequence has nothing between them"
        if not {a.name, b.name, *names} <= AMINO_ACIDS:
            return "only standard amino acids are built"
        if len(names) > self._table.longest_loop:
            return f"it lacks {len(names)} residues, which is more than prepare.longest_loop"
        if (gap := distance(a.given["CA"], b.given["CA"])) > STRIDE * (len(names) + 1):
            return f"the missing residues cannot span {gap:.2f} nm"
        return ""

    def _tail(self, end: Component, names: list[str], way: int) -> Run:
        """``way`` is -1 before the chain's first residue, and 1 after its last."""
        can_build = {end.name, *names} <= AMINO_ACIDS and len(names) <= self._table.longest_loop
        if names and self._table.tails and can_build:
            self._built.append(self._new(end, names, way))
            return self._built[-1]
        if names:
            what = f"{len(names)} residues" if len(names) > 1 else f"the {names[0]}"
            why = " (too many, or not standard)" * self._table.tails
            self._unbuilt.append(f"{what} {'before' if way < 0 else 'after'} {end}{why}")
        return []

    def _new(self, beside: Component, names: list[str], way: int, stop: int | None = None) -> Run:
        """Numbered on from a neighbour; with insertion codes where the numbers have run out."""
        run, number = [], beside.number
        for name in names[::way]:
            chain = beside.chain, beside.segment
            has_room = stop is None or number + way < stop
            code = ""
            if has_room and (*chain, number + way, "") not in self._taken:
                number += way
            else:
                free = (c for c in ascii_uppercase if (*chain, number, c) not in self._taken)
                if not (code := next(free, "")):
                    raise InputError(
                        f"there are no numbers left for the residues after {beside}. Lower "
                        "prepare.longest_loop, or renumber the file."
                    )
            self._taken.add((*chain, number, code))
            run.append(Component(name, number, code, *chain))
        return run[::way]
