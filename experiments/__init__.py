"""Ask questions of a scene. Each command is a thin call of one of these functions, or of one in `solvers`."""

from typing import TYPE_CHECKING

from solvers.exports import lazy_exports

if TYPE_CHECKING:
    from experiments.acceptance import accept
    from experiments.comparison import compare
    from experiments.listing import catalogue
    from experiments.papers.reproduction import reproduce
    from experiments.printing import print_board
    from experiments.single import simulate, view
    from experiments.starters import init
    from experiments.sweeps.outcome import Run
    from experiments.sweeps.run import sweep

__all__ = ["Run", "accept", "catalogue", "compare", "init", "print_board", "reproduce", "simulate", "sweep", "view"]
__getattr__ = lazy_exports(
    __name__,
    {
        "Run": "sweeps.outcome",
        "accept": "acceptance",
        "compare": "comparison",
        "reproduce": "papers.reproduction",
        "catalogue": "listing",
        "init": "starters",
        "print_board": "printing",
        "simulate": "single",
        "sweep": "sweeps.run",
        "view": "single",
    },
)
