"""A user's poses are accepted wherever the arm can take them."""

import numpy as np
import pytest

from scenes import load_scene, prepare
from scenes.planning.paths import Paths
from scenes.planning.route import route_of
from solvers.arms.catalog import load_robot
from solvers.files.tables import format_table
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import apply, from_xyz_rpy

# The sphere's centre in the sensor's frame.
SPOT_MM = np.array([0, 10, 0.0])


@pytest.mark.parametrize("as_joints", [False, True])
@pytest.mark.parametrize(
    ("model", "joints_deg", "xyz_mm", "rpy_deg"),
    [
        pytest.param("irb2400", [5, 25, 20, 0, 45, 90], [-150, 700, 480], [180, 0, -90], id="long bracket"),
        pytest.param("irb1200", [0, 10, 30, 0, -30, 0], [-65, 0, 390], [178, 3, 90], id="from the side"),
        pytest.param("irb1200", [20, 20, 0, 200, -60, 300], [-65, 0, 390], [178, 3, 90], id="beyond half a turn"),
        pytest.param("irb1200", [0, -40, -150, 0, -50, 0], [-65, 0, 390], [178, 3, 90], id="over its back"),
        pytest.param("ur10", [212, -17, -90, 312, -129, -46], [-65, 0, 390], [178, 3, 90], id="elbow down"),
    ],
)
def test_reachable_poses_are_accepted_and_visited(tmp_path, model, joints_deg, xyz_mm, rpy_deg, as_joints):
    robot = load_robot(model)
    joints_deg = joints_deg + np.random.default_rng(0).uniform(-0.1, 0.1, (3, 6))
    T_base_flange = robot.flange(np.radians(joints_deg))
    position_mm = apply(T_base_flange[0] @ from_xyz_rpy(xyz_mm, np.radians(rpy_deg)), SPOT_MM)
    form = CONVENTIONS["fanuc"]
    header, rows = (
        ([f"j{i}" for i in range(1, 7)], joints_deg) if as_joints else (form.columns, form.cells(T_base_flange))
    )
    (tmp_path / "mine.csv").write_text(format_table(header, rows.round(4).tolist()))
    values = {
        "model": model,
        "coupling": 0,
        "mounting.xyz_mm": xyz_mm,
        "mounting.rpy_deg": rpy_deg,
        "target.position_mm": position_mm.tolist(),
        "plan.file": str(tmp_path / "mine.csv"),
        "convention": "fanuc",
        "samples": 4,
    }
    layout = prepare(load_scene("arm-sphere", values)).layout
    assert robot.flange(layout.plan.joints) == pytest.approx(T_base_flange, abs=0.01)
    with layout.site() as site:
        assert route_of(Paths(site), layout.plan).cut_off == {}
