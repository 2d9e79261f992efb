"""Ask questions of a scene. Each command is a thin call of one of these functions, or of `solvers.solve`."""

from typing import TYPE_CHECKING

from solvers.exports import lazy_exports

if TYPE_CHECKING:
    from experiments.listing import catalogue
    from experiments.single import simulate, view
    from experiments.starters import init
    from experiments.sweeps.outcome import Run
    from experiments.sweeps.run import sweep

__all__ = ["Run", "catalogue", "init", "simulate", "sweep", "view"]
__getattr__ = lazy_exports(
    __name__,
    {
        "Run": "sweeps.outcome",
        "catalogue": "listing",
        "init": "starters",
        "simulate": "single",
        "sweep": "sweeps.run",
        "view": "single",
    },
)
