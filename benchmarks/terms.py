"""Where a molecule's step goes, and how near the pair kernel is to the core's arithmetic peak.

Terms are added one after another, and each is charged what it adds, in us per trajectory-step.
The steps run on the bare engine, and record nothing.
"""

import timing  # isort: skip

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import openmm
from molecules import MICRO, cases, for_openmm, tables

from hpcdyn import kernels
from hpcdyn.engines import start_engine
from hpcdyn.job.document import read_document
from hpcdyn.job.planning import make_plan

STAGES = "integrator", "noise", "bonded", "pairs", "solvent"
FIRST_STAGE = {
    "NonbondedForce": 3,
    "CustomNonbondedForce": 3,
    "GBSAOBCForce": 4,
    "CustomGBForce": 4,
}
PAIR_OPERATIONS = 27  # in the force loop of pairs.pxi, with its root and its quotient as one each
ROUNDS = 60

# Twelve independent chains of fused multiply-adds fill the pipelines of every current core.
PEAK = r"""
#include <stdio.h>
#include <time.h>
typedef float Lanes __attribute__((vector_size(BYTES)));
int main(int count, char **unused) {
    Lanes sums[12], a = (Lanes){0} + 0.5f / count, b = a + 1;
    for (int i = 0; i < 12; i++) sums[i] = a * (float)i;
    clock_t started = clock();
    for (long step = 0; step < 100000000; step++)
        #pragma GCC unroll 12
        for (int i = 0; i < 12; i++) sums[i] = sums[i] * a + b;
    double seconds = (double)(clock() - started) / CLOCKS_PER_SEC;
    for (int i = 0; i < 12; i++) b += sums[i];
    printf("%g %g\n", 24e8 * (BYTES / 4) / seconds, b[0]);
}
"""


def peak() -> float:
    """Operations a second in float32."""
    chosen = kernels.preferred()
    width = {"baseline": 16, "avx2": 32, "avx512": 64}[chosen]
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "peak")
        flags = [
            "-O2",
            "-ffp-contract=fast",
            f"-DBYTES={width}",
            *kernels.TARGET_FLAGS[chosen].split(),
        ]
        compiler = [os.environ.get("CC", "cc"), *flags, "-xc", "-", "-o", program]
        subprocess.run(compiler, input=PEAK, text=True, check=True)
        return max(float(subprocess.check_output([program]).split()[0]) for _ in range(5))


def stepper(system: dict, stage: int) -> tuple[Callable[[], object], int]:
    """A short run with the stages up to this one, and its trajectory-steps."""
    peer, positions = for_openmm(system)
    for number in reversed(range(peer.getNumForces())):
        if FIRST_STAGE.get(type(peer.getForce(number)).__name__, 2) > stage:
            peer.removeForce(number)
    job = tables({"topology": peer, "positions": positions * openmm.unit.nanometer})
    if stage == 0:
        job["dynamics"] = {"integrator": "verlet", "timestep": "1 fs"}
    engine = start_engine(make_plan(read_document(job), kernels.preferred(), to_run=False).setup)
    walkers = engine.walkers(engine.system.copies(engine.width), 1, 0)
    steps = 2_000_000 // len(positions) ** 2
    return partial(engine.run, walkers, steps), steps * engine.width


def main() -> None:
    timing.print_machine()
    most = peak()
    print(f"The peak is {most / 1e9:.0f} GFLOP/s.")
    timing.print_header("system", *STAGES, "pairs' share of the peak")
    for name, system in cases():
        if system.get("solvent") != "obc2":
            continue
        runs = [stepper(system, stage) for stage in range(len(STAGES))]
        best = np.full(len(runs), np.inf)
        for _ in range(ROUNDS):  # in turn, so that the machine's drift falls on all alike
            for stage, (run, steps) in enumerate(runs):
                started = time.perf_counter()
                run()
                best[stage] = min(best[stage], (time.perf_counter() - started) / steps)
        added = np.diff(best, prepend=0)
        peer = for_openmm(system)[0]
        force = next(f for f in peer.getForces() if isinstance(f, openmm.NonbondedForce))
        rows = (force.getExceptionParameters(n) for n in range(force.getNumExceptions()))
        atoms, excluded = peer.getNumParticles(), sum(not (r[2] or r[4]) for r in rows)
        operations = PAIR_OPERATIONS * (atoms * (atoms - 1) // 2 - excluded)
        share = operations / added[STAGES.index("pairs")] / most
        timing.print_row(name.split(",")[0], *(MICRO * added), f"{share:.0%}")


if __name__ == "__main__":
    main()
