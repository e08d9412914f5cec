"""WESTPA's side of ensembles.py, which runs this with the Python that has WESTPA.

It is a steady-state run as WESTPA's users set one up: minimal adaptive bins (MAB) between fixed
ones, and walkers recycled from the product to the start. The dynamics is in NumPy, in this process.
"""

import argparse
import json
import logging
import multiprocessing
import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
import westpa
import yaml
from westpa.cli.core import w_init, w_run
from westpa.core.propagators import WESTPropagator

TIMESTEP, START, PRODUCT = 0.0005, -2.7, 2.6
BINS, WALKERS_IN_A_BIN = 20, 4
RESET_EVERY = 19  # iterations, in the first third of a run with WESS


def force(x):
    return 10 * x * np.exp(-(x**2) / 2) + 6 * np.sin(6 * x) - 0.08 * x**3 - 0.3


class Brownian(WESTPropagator):
    """A walker that reaches the product stays there, so that no arrival is missed."""

    def __init__(self, rc=None):
        super().__init__(rc)
        self.steps, seed = (self.rc.config["west", "model", key] for key in ("steps", "seed"))
        self.random = np.random.default_rng(seed)

    def get_pcoord(self, state):
        state.pcoord = np.array([START])

    def propagate(self, segments):
        x = np.array([segment.pcoord[0, 0] for segment in segments], float)
        for kick in self.random.normal(0, np.sqrt(2 * TIMESTEP), (self.steps, len(x))):
            x += (x < PRODUCT) * (force(x) * TIMESTEP + kick)
        for segment, end in zip(segments, x, strict=True):
            segment.pcoord[1, 0], segment.status = end, segment.SEG_STATUS_COMPLETE
        return segments


def rectilinear(edges):
    return {"type": "RectilinearBinMapper", "boundaries": [["-inf", *edges, "inf"]]}


def configuration(seed, steps, iterations, reweights):
    adaptive = {"type": "MABBinMapper", "nbins": [BINS], "direction": [1], "at": [0]}
    bins = {"type": "RecursiveBinMapper", "base": rectilinear([PRODUCT]), "mappers": [adaptive]}
    options = {"pcoord_ndim": 1, "pcoord_len": 2, "pcoord_dtype": np.float64, "bins": bins}
    # WESS needs bins that stay where they are.
    wess = {
        "plugin": "westpa.westext.wess.WESSDriver",
        "do_reweighting": True,
        "window_size": 0.75,
        "reweight_period": RESET_EVERY,
        "bins": rectilinear(np.linspace(-PRODUCT, PRODUCT, 14).tolist()),
    }
    return {
        "model": {"seed": seed, "steps": steps},
        "system": {"system_options": options | {"bin_target_counts": WALKERS_IN_A_BIN}},
        "propagation": {
            "max_total_iterations": iterations,
            "propagator": "ensemble_peer.Brownian",
            "block_size": 10_000,
            "gen_istates": False,
        },
        "data": {"west_data_file": "west.h5"},
        "plugins": [wess] * reweights,
    }


def repeat(seed, steps, iterations, reweights):
    """The mean recycled flux after the first third, the steps of the whole run, and its seconds."""
    began, skipped = time.process_time(), iterations // 3
    with TemporaryDirectory() as folder:
        os.chdir(folder)
        os.environ["WEST_SIM_ROOT"] = folder
        west = configuration(seed, steps, iterations, reweights)
        Path("west.cfg").write_text(yaml.dump({"west": west}))
        westpa.rc.verbosity = "quiet"
        westpa.rc.read_config("west.cfg")
        w_init.initialize([f"B,{PRODUCT + 0.01}"], None, ["A,1"], None, segs_per_state=4)
        manager = westpa.rc.get_sim_manager()
        manager.we_driver.rng = manager.rng = np.random.default_rng([seed, 1])

        def freeze():
            """Resetting all along would bias the flux."""
            for _, _, callback in manager._callback_table.get(manager.prepare_new_iteration, ()):
                callback.__self__.do_reweight = manager.n_iter < 0.8 * skipped

        manager.register_callback(manager.prepare_iteration, freeze)
        w_run.run_simulation()
        westpa.rc.get_data_manager().close_backing()
        with h5py.File("west.h5") as file:
            segments = [
                file[f"iterations/iter_{n + 1:08d}/seg_index"][()] for n in range(iterations)
            ]
            resets = int(np.count_nonzero(file["wess/reweighting_history"])) if reweights else 0
    recycled = [rows["weight"][rows["endpoint_type"] == 3].sum() for rows in segments]
    return {
        "rate": float(np.mean(recycled[skipped:])) / (steps * TIMESTEP),
        "steps": steps * sum(map(len, segments)),
        "seconds": time.process_time() - began,
        "resets": resets,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "repeats", "steps", "iterations", "reweights":
        parser.add_argument(name, type=int)
    asked = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)
    runs = [(seed, asked.steps, asked.iterations, asked.reweights) for seed in range(asked.repeats)]
    # WESTPA's state is global, so each repeat gets a process of its own.
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        print(json.dumps([westpa.__version__, pool.starmap(repeat, runs, chunksize=1)]))
