"""Reproduction of the papers' experiments, and its report."""

from collections import Counter
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from experiments.folders import replace_files
from experiments.papers import board, edges, plane, stereo, tracker
from experiments.papers.claims import BETTER, MATCHED, UNINFORMATIVE, WORSE, Paper
from experiments.reports.page import render_page
from experiments.trials.jobs import Progress, in_order
from experiments.trials.workers import open_pool
from solvers.files.text import json_text
from solvers.messages import InputError, unknown_name

REPRODUCTION_FORMAT = 1
_PAPERS = {paper.__name__.rpartition(".")[2]: paper.reproduce for paper in (tracker, edges, plane, board, stereo)}


@dataclass(frozen=True)
class Reproduction:
    """The papers' claims beside the simulated figures, as `reproduce` returns them.

    Attributes:
        papers: Each paper, with its claims and their verdicts.
        trials: The number of repeats of each experiment.
        seed: The seed of the random errors.
    """

    papers: list[Paper]
    trials: int
    seed: int

    def __repr__(self) -> str:
        return f"<Reproduction: {self.headline}>"

    @property
    def headline(self) -> str:
        """A summary in words of how many claims got each verdict."""
        count = Counter(claim.verdict for paper in self.papers for claim in paper.claims)
        return (
            f"Of {count.total()} printed figures, the bench matches {count[MATCHED]}, does better on {count[BETTER]} "
            f"and worse on {count[WORSE]}. Uninformative, as they are met without calibrating: {count[UNINFORMATIVE]}."
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the content of reproduction.json."""
        return {"format": REPRODUCTION_FORMAT, "finding": self.headline, **asdict(self)}


def reproduce(
    paper: int | str | None = None,
    *,
    trials: int = 100,
    seed: int = 0,
    workers: int | None = None,
    out: Path | str | None = None,
    progress: Progress | None = None,
) -> Reproduction:
    """Repeat the papers' experiments in simulation, and judge their printed figures.

    Args:
        paper: The paper's number from 1 to 5, or "tracker", "edges", "plane", "board" or "stereo"; by default all.
        trials: The number of repeats of each experiment.
        seed: The seed of the random errors.
        workers: The number of processes, as for `sweep`.
        out: A folder for reproduction.html and reproduction.json.
        progress: A function that is called with a label, the count done and the total count.

    Returns:
        Each claim with its verdict.
    """
    by_name = _PAPERS | {str(number + 1): run for number, run in enumerate(_PAPERS.values())}
    if paper is not None and str(paper) not in by_name:
        raise InputError(unknown_name("paper", str(paper), by_name))
    if trials < 2:
        raise InputError(f"--trials: should be 2 or more, not {trials}.")
    chosen = list(_PAPERS.values()) if paper is None else [by_name[str(paper)]]
    with open_pool(workers) as pool:
        papers = in_order(pool, [partial(run, trials, seed) for run in chosen], [1] * len(chosen), "Papers", progress)
    result = Reproduction(papers, trials, seed)
    if out is not None:
        page = render_page("reproduction.html", headline=result.headline, **vars(result))
        replace_files(Path(out), {"reproduction.json": json_text(result.to_dict()), "reproduction.html": page})
    return result
