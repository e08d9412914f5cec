"""How many walkers go into a block, and other defaults that follow the cost of a step.

These numbers define the blocks, so they are part of the format of checkpoints.
"""

from typing import NamedTuple

from hpcdyn.engines import Setup, capabilities_of
from hpcdyn.systems.system import Molecule


class Size(NamedTuple):
    """For a model, for a molecule on a batched engine, and for one trajectory at a time."""

    model: int
    molecule: int
    unbatched: int

    def of(self, setup: Setup) -> int:
        if not capabilities_of(setup).batched:
            return self.unbatched
        return self.molecule if isinstance(setup.system, Molecule) else self.model


class Blocks(NamedTuple):
    """A job's main stage has a block for each of so many ``ranks``.

    Raising the job's ``key`` makes more. A run that ``grows`` until it is precise starts with them.
    """

    ranks: int
    key: str = ""
    grows: bool = False


class StepRange(NamedTuple):
    """Roughly the fewest and the most trajectory-steps of a run, with its pilots.

    ``advice`` names the keys that make it shorter.
    """

    fewest: float
    most: float
    advice: str


# Past so many walkers on an image or in a window, neighbours' results are pooled on their way to
# the root. There are then as many pools as the jackknife has groups.
MOST_APART, POOLS = 128, 32

# Walkers in a block:
SCAN_WIDTH = Size(128, 16, 2)
LONG_RUN_WIDTH = Size(64, 16, 1)
PATH_WIDTH = Size(64, 16, 2)
RESTRAINED_WIDTH = Size(256, 16, 1)
COMMITTOR_WIDTH = Size(1024, 32, 1)
DIFFUSION_WIDTH = Size(128, 16, 2)
# Defaults of job keys:
UMBRELLA_WALKERS = Size(64, 16, 4)
DIFFUSION_STEPS = Size(4 * 10**9, 4 * 10**8, 5 * 10**6)


def string_walkers(setup: Setup) -> int:
    return (Size(32, 32, 4) if setup.system.size < 200 else Size(16, 16, 4)).of(setup)


def steps_between_saves(setup: Setup) -> int:
    """Of a long trajectory, between two calls of Driver.save_restart(): some seconds' worth."""
    steps = max(min(2**30 // setup.system.size**2, 2**22), 100)
    return Size(steps, steps, 2000).of(setup)


def blocks_of(count: int, width: int) -> list[range]:
    return [range(at, min(at + width, count)) for at in range(0, count, width)]
