"""The check on the chains of [paths], on series whose mixing is known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from support import COUPLED, codes, plan_for

from hpcdyn.methods.paths.mixing import Mixing
from hpcdyn.results import Outcome


def checked(chains, apart=0, trend=0.0):
    """Independent paths, but ``apart`` chains lie in another channel, or the lengths drift."""
    random = np.random.default_rng(1)
    lengths = random.normal(100, 20, (60, chains)) + trend * np.linspace(0, 1, 60)[:, None]
    middles = random.normal(size=(60, 2, chains))
    middles[:, 1, :apart] += 20
    outcome = Outcome()
    Mixing(lengths, middles, plan_for(COUPLED).setup).check(outcome)
    return codes(outcome), " ".join([*outcome.notes, *(w.message for w in outcome.warnings)])


def test_chains_that_mix_pass_in_silence():
    assert checked(64) == ([], "")


@pytest.mark.parametrize(
    ("chains", "decorrelation", "fewest", "most"),
    [(4, 25, 0, 0.05), (8, 25, 0, 0.05), (20, 25, 0, 0.05), (20, 150, 0.9, 1), (64, 70, 0.9, 1)],
)
def test_the_share_of_runs_that_warn(chains, decorrelation, fewest, most):
    """Three series of 100 moves, each a first-order autoregression."""
    random, setup, warned = np.random.default_rng(1), plan_for(COUPLED).setup, []
    kept = (decorrelation - 1) / (decorrelation + 1)
    for _ in range(100):
        series = lfilter([1], [1, -kept], random.normal(size=(400, 3, chains)), axis=0)[-100:]
        outcome = Outcome()
        Mixing(100 + series[:, 0], series[:, 1:], setup).check(outcome)
        warned.append(bool(outcome.warnings))
    assert fewest <= np.mean(warned) <= most


@pytest.mark.parametrize("apart", [1, 3])
def test_a_rare_channel_gives_a_note(apart):
    found, text = checked(64, apart)
    assert found == []
    assert "stay apart in y at mid-path" in text


@pytest.mark.parametrize(("chains", "apart"), [(64, 4), (64, 32), (1000, 10), (16, 1)])
def test_a_channel_whose_share_may_outweigh_the_error_gives_a_warning(chains, apart):
    found, text = checked(chains, apart)
    assert found == ["slow-mixing"]
    assert "to forget y at mid-path" in text


def test_a_small_drift_that_many_chains_share_gives_a_warning():
    found, text = checked(1000, trend=4)
    assert found == ["slow-mixing"]
    assert "between the halves" in text
