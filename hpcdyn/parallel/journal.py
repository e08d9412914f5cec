"""The root's record of the driver's calls, from which a resumed job's calls are answered."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from hpcdyn.checkpoint import legacy
from hpcdyn.checkpoint.codec import decode, encode
from hpcdyn.checkpoint.folder import CheckpointFolder
from hpcdyn.errors import InputError
from hpcdyn.parallel.records import CallRecord, PartialResult

# The kinds of record. An old journal is never rewritten, so it may hold those of both formats.
_PICKLED_CALL, _PICKLED_ITEM, _CUT, _CALL, _ITEM = range(5)

Place = tuple[int, tuple[int, int]]  # a record's kind, and where it lies


class Journal:
    """It holds each finished call, and the items that blocks have sent to the root.

    A checkpoint adds the ``unfinished`` call and the ``block_states``. Only a job that
    ``is_extended``, to more trajectories or a tighter precision, may depart from the earlier calls.

    From the start of a Driver.loop() on, calls are ``held`` in memory and in each checkpoint, and
    not in the file, so that the loop can drop them again.
    """

    def __init__(
        self,
        folder: CheckpointFolder,
        unfinished: CallRecord | None,
        block_states: dict[int, Any],
        is_extended: bool,
        held: Iterable[CallRecord] = (),
    ) -> None:
        self._folder, self._unfinished, self._is_extended = folder, unfinished, is_extended
        self.block_states = block_states
        self.held = {call.number: call for call in held}
        self._calls: dict[int, Place] = {}
        self._items: dict[int, list[Place]] = defaultdict(list)
        for kind, number, place in folder.records():
            if kind == _CUT:
                self._cut(number)
            elif kind in (_CALL, _PICKLED_CALL):
                self._calls[number] = kind, place
            else:
                self._items[number].append((kind, place))
        if unfinished and unfinished.partial.done == unfinished.blocks:
            self.note_call(unfinished)  # no block of it is left to run, which would note it

    def has(self, number: int) -> bool:
        """Whether an earlier run got as far as this call."""
        is_unfinished = bool(self._unfinished and self._unfinished.number == number)
        return number in self._calls or number in self.held or is_unfinished

    def recall(self, call: CallRecord, on_receive: Callable[[Any], None] | None) -> PartialResult:
        """An earlier run's work on a call, whose items are received again."""
        place = self._calls.get(call.number)
        earlier = self._read(place) if place else self.held.get(call.number, self._unfinished)
        assert earlier
        if earlier.key not in ("", call.key) and not self._is_extended:
            raise InputError(
                f'call {call.number + 1} of the checkpoint is "{earlier.key}", and this job makes '
                f'"{call.key}" there. Resume with the hpcdyn that wrote it, or use --force without '
                "--resume to start afresh."
            )
        for place in self._items[call.number]:
            key, item = self._read(place) if place[0] == _ITEM else (call.key, self._read(place))
            if on_receive and key == call.key:
                on_receive(item)
        usable, is_same = earlier.usable_for(call)
        if not is_same:
            self._cut(call.number)
            self._unfinished = None
            self._folder.append(_CUT, call.number, b"")
        return usable

    def note_item(self, call: CallRecord, item: Any) -> None:
        assert not self.held, "a loop uses its calls' numbers again, so they can send no items"
        self._folder.append(_ITEM, call.number, encode((call.key, item)))

    def note_call(self, call: CallRecord) -> None:
        if self.held:
            self.held[call.number] = call
        else:
            self._folder.append(_CALL, call.number, encode(call))

    def note_loop(self, state: CallRecord) -> None:
        """A loop's state replaces its last one, and the calls that were made since."""
        self.held = {n: call for n, call in self.held.items() if n < state.number}
        self.held[state.number], self._unfinished = state, None

    def _read(self, place: Place) -> Any:
        content = self._folder.read(place[1])
        return decode(content if place[0] in (_CALL, _ITEM) else legacy.converted(content))

    def _cut(self, number: int) -> None:
        self._calls = {n: place for n, place in self._calls.items() if n < number}
        self.held = {n: call for n, call in self.held.items() if n < number}
        for later in [n for n in self._items if n > number]:
            del self._items[later]
