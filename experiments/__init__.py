"""Ask questions of a scene. Each command is a thin call of one of these functions, or of one in `solvers`."""

from typing import TYPE_CHECKING

from experiments.trials.stopping import Stopped
from solvers.lazy import lazy_exports

if TYPE_CHECKING:
    from experiments.benchmarks.benchmark import Benchmark, benchmark
    from experiments.budgets.budget import Budget, budget
    from experiments.commissioning.commission import commission
    from experiments.commissioning.outcome import Commissioning
    from experiments.papers.reproduction import Reproduction, reproduce
    from experiments.studies.acceptance import Accepted, accept
    from experiments.studies.comparison import compare
    from experiments.sweeps.outcome import Run
    from experiments.sweeps.replay import Replay, replay
    from experiments.sweeps.run import report, sweep
    from experiments.sweeps.store import load_run
    from experiments.tools.calibration import calibrate
    from experiments.tools.listing import catalogue
    from experiments.tools.printing import print_board
    from experiments.tools.simulation import simulate
    from experiments.tools.starters import init
    from experiments.tools.viewing import view

__all__ = [
    "Accepted",
    "Benchmark",
    "Budget",
    "Commissioning",
    "Replay",
    "Reproduction",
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
        "Accepted": "studies.acceptance",
        "Benchmark": "benchmarks.benchmark",
        "Budget": "budgets.budget",
        "Commissioning": "commissioning.outcome",
        "Replay": "sweeps.replay",
        "Reproduction": "papers.reproduction",
        "Run": "sweeps.outcome",
        "accept": "studies.acceptance",
        "benchmark": "benchmarks.benchmark",
        "budget": "budgets.budget",
        "calibrate": "tools.calibration",
        "catalogue": "tools.listing",
        "commission": "commissioning.commission",
        "compare": "studies.comparison",
        "init": "tools.starters",
        "load_run": "sweeps.store",
        "print_board": "tools.printing",
        "replay": "sweeps.replay",
        "report": "sweeps.run",
        "reproduce": "papers.reproduction",
        "simulate": "tools.simulation",
        "sweep": "sweeps.run",
        "view": "tools.viewing",
    },
)
