import re
from itertools import count, groupby
from types import SimpleNamespace

import pytest
from small_jobs import JOBS

from hpcdyn.cli.progress import TERMINAL, ProgressDisplay
from hpcdyn.job.running import Request, execute
from hpcdyn.parallel.stages import Stages


@pytest.fixture(params=["log", "terminal"])
def shown(request, capsys, monkeypatch):
    """What some updates print, if they come 100 seconds apart."""
    if request.param == "terminal":
        monkeypatch.setenv(TERMINAL, "1")
        monkeypatch.setenv("COLUMNS", "200")
    clock = count(0, 100)
    monkeypatch.setattr("hpcdyn.cli.progress.time", SimpleNamespace(monotonic=clock.__next__))

    def show(*updates):
        display = ProgressDisplay()
        for progress in updates:
            display.update(progress, 2_000_000)
        display.close()
        out, err = capsys.readouterr()
        assert not out
        return err

    return show


def test_the_time_left_follows_the_pace_of_this_run(shown):
    """It resumes at 80%, and then gains 5% in 100 seconds."""
    stages = Stages()
    stages.plan("Sampling", "Fitting")
    stages.begin("Sampling", calls=1)
    text = shown(stages.progress(0.8), stages.progress(0.85))
    assert "Stage 1 of 2: Sampling, 85%, 0:05:00 left in this stage" in text


def test_a_stage_of_unknown_length_says_so(shown):
    stages = Stages()
    stages.plan("Equilibrating", "Shooting")
    stages.begin("Equilibrating")
    text = shown(stages.progress(0.5), stages.progress(0.9))
    assert "Stage 1 of 2: Equilibrating, 2e+06 steps so far, time left unknown" in text
    assert not re.search(r"%|\d left", text)


@pytest.mark.parametrize(
    "name",
    [name for name in JOBS if name not in ("slow-mode", "pushed")],
)
def test_a_job_s_progress_never_goes_back(name):
    seen = []
    display = SimpleNamespace(update=lambda progress, _: seen.append(progress), close=list)
    execute(Request(JOBS[name], None, display=display))
    seen = [progress for progress in seen if progress.title != "Starting"]
    assert len({progress.stages for progress in seen}) == 1  # every stage was planned
    places = [(progress.stage, progress.fraction or 0) for progress in seen]
    assert places == sorted(places)
    assert seen[-1].stage == seen[-1].stages
    for _, (*earlier, last) in groupby(seen, lambda progress: progress.stage):
        assert len({progress.title for progress in [*earlier, last]}) == 1
        assert last.fraction in (None, 1)
