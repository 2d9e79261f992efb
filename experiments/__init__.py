"""Ask questions of a scene. Each command is a thin call of one of these functions, or of one in `solvers`."""

from typing import TYPE_CHECKING

from experiments.stopping import Stopped
from solvers.exports import lazy_exports

if TYPE_CHECKING:
    from experiments.acceptance import accept
    from experiments.benchmarks.benchmark import benchmark
    from experiments.budgets.budget import Budget, budget
    from experiments.calibration import calibrate
    from experiments.commissioning.commission import commission
    from experiments.commissioning.outcome import Commissioning
    from experiments.comparison import compare
    from experiments.listing import catalogue
    from experiments.papers.reproduction import reproduce
    from experiments.printing import print_board
    from experiments.single import simulate, view
    from experiments.starters import init
    from experiments.sweeps.outcome import Run
    from experiments.sweeps.replay import replay
    from experiments.sweeps.run import report, sweep
    from experiments.sweeps.store import load_run

__all__ = [
    "Budget",
    "Commissioning",
    "Run",
    "Stopped",
    "accept",
    "benchmark",
    "budget",
    "calibrate",
    "catalogue",
    "commission",
    "compare",
    "init",
    "load_run",
    "print_board",
    "replay",
    "report",
    "reproduce",
    "simulate",
    "sweep",
    "view",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Budget": "budgets.budget",
        "Commissioning": "commissioning.outcome",
        "Run": "sweeps.outcome",
        "accept": "acceptance",
        "benchmark": "benchmarks.benchmark",
        "budget": "budgets.budget",
        "calibrate": "calibration",
        "catalogue": "listing",
        "commission": "commissioning.commission",
        "compare": "comparison",
        "init": "starters",
        "load_run": "sweeps.store",
        "print_board": "printing",
        "replay": "sweeps.replay",
        "report": "sweeps.run",
        "reproduce": "papers.reproduction",
        "simulate": "single",
        "sweep": "sweeps.run",
        "view": "single",
    },
)
