"""Print the table of a 3-D camera's coverage in docs/methods/handeye.md."""

from scenes import load_scene
from tests.figures.coverage import outcomes, scaled

SCENE = load_scene("arm-depth")
CALIBRATION = [name for name, source in SCENE.error_sources().items() if source.stage == "depth calibration"]


def times(factor, names):
    return {name: factor * SCENE.errors[name] for name in names}


WORLDS = {
    "The defaults": {},
    "8 poses": {"poses": 8},
    "The camera's noise × 4": times(4, ["depth_noise_mm", "lateral_noise_mm"]),
    "The arm's errors × 3": scaled(3),
    "`depth_warp_mm` × 4": times(4, ["depth_warp_mm"]),
    "`depth_lens_mrad` × 4": times(4, ["depth_lens_mrad"]),
    "All errors of its calibration × 2": times(2, CALIBRATION),
    "The same × 4, which is beyond the tolerances": times(4, CALIBRATION),
}

if __name__ == "__main__":
    for label, sizes in WORLDS.items():
        found = [outcomes("arm-depth", sizes | {"mounting.kind": kind}, 2, 100)["ml"] for kind in ("hand", "fixed")]
        print(f"| {label} | {' | '.join(f'{100 * each.covered:.0f} %' for each in found)} |", flush=True)
