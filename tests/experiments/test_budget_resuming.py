"""A budget that is stopped must end as an undisturbed one does, and give its figures as attributes."""

import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from experiments import budget
from experiments.commands.resuming import CHUNKS

OPTIONS = {"errors": ["aiming_mm", "link_length_mm"], "trials": 20, "workers": 1, "quick": True}
KILLED = """
import os, signal, sys
from experiments import budget

def progress(stage, done, total):
    if stage.startswith("Margin") and done:
        os.kill(os.getpid(), signal.SIGKILL)

budget("touch-tcp", out=sys.argv[1], progress=progress, **{options})
"""


def done_at_the_start(folder, **options):
    """Start a budget, stop it after its first stage, and return the trials that it had before running any."""
    counts = []

    def progress(_, done, total):
        counts.append(done)
        if done == total:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        budget("touch-tcp", out=folder, progress=progress, **OPTIONS | options)
    return counts[0]


def test_only_the_same_run_reuses_chunks(tmp_path, monkeypatch):
    assert [done_at_the_start(tmp_path), done_at_the_start(tmp_path)] == [0, 60]
    for change in [{"seed": 1}, {"method": "published"}, {"values": {"aiming_mm": 0.3}}]:
        assert done_at_the_start(tmp_path, **change) == 0
    monkeypatch.setattr("experiments.sweeps.design.product_digest", lambda: "another version")
    assert done_at_the_start(tmp_path) == 0


@pytest.mark.slow
def test_a_budget_survives_a_kill_and_a_damaged_chunk(tmp_path):
    options, steps = OPTIONS | {"need_mm": 3.0, "quick": False}, []
    killed = subprocess.run([sys.executable, "-c", KILLED.format(options=options), str(tmp_path)], check=False)
    assert killed.returncode == -signal.SIGKILL
    damaged = min((tmp_path / CHUNKS).glob("*-0-100.parquet"))
    damaged.write_bytes(damaged.read_bytes()[:-9])
    resumed = budget("touch-tcp", out=tmp_path, progress=lambda *now: steps.append(now), **options)
    assert steps[0] == ("Sources", 120, 120)
    assert repr(resumed.to_dict()) == repr(budget("touch-tcp", **options).to_dict())
    assert not (tmp_path / CHUNKS).exists()


def test_a_budget_gives_plain_figures():
    plain, judged = budget("touch-tcp", **OPTIONS), budget("touch-tcp", need_mm=100, **OPTIONS)
    assert (plain.need_mm, plain.verdict, plain.verdict_p95_mm, plain.margin_factor) == (None,) * 4
    assert (judged.need_mm, judged.verdict, judged.largest_source) == (100, "pass", "aiming_mm")
    assert list(plain.costs_mm) == [each.source for each in plain.sources] == ["aiming_mm", "link_length_mm"]
    assert 0 < plain.task_rms_mm < plain.task_p95_mm == plain.to_dict()["task_p95_mm"]["value"]
    figures = [judged.task_rms_mm, judged.task_p95_mm, judged.need_mm, judged.verdict_p95_mm, judged.margin_factor]
    assert {type(figure) for figure in figures} == {float}
