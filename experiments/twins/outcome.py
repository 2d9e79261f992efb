"""A twin, its error sizes, and the files in which it is stored."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from experiments.wording import number
from scenes.scene import Scene
from scenes.sections import rounded
from scenes.template import toml_literal
from solvers.notebook import Display, Displayed
from solvers.results.result import Result

TWIN_FORMAT = 1
TWIN_NAME, SCENE_NAME, POSES_NAME, URDF_NAME = "twin.json", "scene.toml", "poses.csv", "robot.urdf"
# A twin is held to this factor, either way.
_MOST_MISS = 1.5


@dataclass(frozen=True)
class Size:
    """The value of one scene key. `interval` holds it with 90 % confidence, and is None if it is only assumed."""

    value: float
    interval: tuple[float, float] | None = None
    why_assumed: str = "the data cannot tell it"

    @classmethod
    def estimated(cls, value: float, low: float, high: float, most: float) -> "Size":
        """An estimate within its interval, and within the key's range of 0 to `most`."""
        value, low, high = (rounded(min(max(each, 0.0), most), 3) for each in (value, low, high))
        return cls(value, (min(low, value), max(high, value)))

    @property
    def remark(self) -> str:
        if self.interval is None:
            return f"assumed: {self.why_assumed}"
        return f"estimated: 90 % interval {self.interval[0]:g} to {self.interval[1]:g}"

    def to_dict(self) -> dict[str, Any]:
        status = "assumed" if self.interval is None else "estimated"
        return {"value": self.value, "status": status, "interval": self.interval and list(self.interval)}


@dataclass(frozen=True)
class Check:
    """The RMS residual that `ml` leaves of the twin's poses: as recorded, and as the median of simulated trials."""

    recorded_mm: float
    simulated_mm: float | None
    trials: int
    failed: int

    @property
    def is_met(self) -> bool:
        return self.simulated_mm is not None and 1 / _MOST_MISS <= self.simulated_mm / self.recorded_mm <= _MOST_MISS

    @property
    def finding(self) -> str:
        if self.simulated_mm is None:
            return f"None of {self.trials} simulated trials could be solved, so do not rely on this twin."
        failures = f", of which {self.failed} failed" if self.failed else ""
        doubt = f" That misses by more than a factor of {_MOST_MISS:g}, and so may its predictions."
        return (
            f"The twin leaves a residual of {number(self.simulated_mm)} mm in the median of {self.trials} trials"
            f"{failures}; the recording leaves {number(self.recorded_mm)} mm.{'' if self.is_met else doubt}"
        )


@dataclass(frozen=True, repr=False)
class Twin(Displayed):
    """A simulated copy of a real cell: the scene of a recording, with error sizes estimated from its data.

    A suspect recording gets no scene, and `result` then names its mistakes.

    Attributes:
        result: The recording's own calibration.
        scene: The scene, or None if the recording is suspect.
        sizes: Each error source's size, by its key in the scene, such as "errors.link_angle_deg".
        poses: How many of the recording's poses the plan has.
        has_stand_in: Whether a generic arm stands in for the real one, since the recording has no joint values.
        T_base_recorded: The frame of the recorded poses, in the base frame of the scene's arm.
        notes: Sentences on where the scene departs from the real cell.
        check: The residual of the simulated twin beside that of the recording.
        folder: The folder into which the twin was written.
    """

    result: Result
    scene: Scene | None = None
    sizes: dict[str, Size] = field(default_factory=dict)
    poses: int = 0
    has_stand_in: bool = False
    T_base_recorded: list[list[float]] | None = None
    notes: list[str] = field(default_factory=list)
    check: Check | None = None
    folder: Path | None = None

    @property
    def finding(self) -> str:
        """A summary in words: how many sizes were estimated, or why there is no scene."""
        if self.scene is None:
            return "The recording is suspect, so it gets no twin. Mend it first."
        estimated = sum(size.interval is not None for size in self.sizes.values())
        return (
            f"A twin of {self.poses} poses{', on a stand-in arm' if self.has_stand_in else ''}. "
            f"Of its {len(self.sizes)} sizes, {estimated} are estimated from the data and the rest are assumed."
        )

    def _display(self) -> Display:
        estimated = {key: size for key, size in self.sizes.items() if size.interval is not None}
        rows = [{"estimated": key, "size": float(size.value)} for key, size in estimated.items()]
        return Display(self.finding, rows, [*self.notes, *self.result.warnings])

    def to_dict(self) -> dict[str, Any]:
        """Return the content of twin.json, as plain values."""
        result = self.result
        return {
            "format": TWIN_FORMAT,
            "task": result.task,
            "status": result.status,
            "finding": self.finding,
            "scene": self.scene and SCENE_NAME,
            "poses": self.poses,
            "has_stand_in": self.has_stand_in,
            "T_base_recorded": self.T_base_recorded,
            "residual_rms_mm": result.residual_rms_mm,
            "holdout_rms_mm": result.holdout_rms_mm,
            "check": self.check and asdict(self.check) | {"is_met": self.check.is_met},
            "sizes": {key: size.to_dict() for key, size in self.sizes.items()},
            "notes": self.notes,
            "warnings": result.warnings,
            "mistakes": [asdict(mistake) for mistake in result.mistakes],
        }


def scene_text(settings: dict[str, Any], sizes: dict[str, Size], notes: list[str]) -> str:
    """The text of scene.toml, from settings with dotted keys. Each size has a comment on where it comes from."""
    tables: dict[str, list[str]] = {"": [f"# {' '.join(note.split())}" for note in notes]}
    for key, value in (settings | {key: size.value for key, size in sizes.items()}).items():
        table, _, name = key.rpartition(".")
        line = f"{name} = {toml_literal(value)}"
        tables.setdefault(table, [f"\n[{table}]"]).append(f"{line:36}  # {sizes[key].remark}" if key in sizes else line)
    return "".join(f"{line}\n" for lines in tables.values() for line in lines)
