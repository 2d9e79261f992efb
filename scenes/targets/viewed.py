"""Scenes in which each pose takes one profile of the target."""

from abc import abstractmethod
from functools import partial

import numpy as np

from scenes.planning.planner import Poses, fill
from scenes.planning.site import Site
from scenes.planning.views import View
from scenes.scene import Scene
from scenes.sections import FreePlan
from scenes.true_cell import Reshape, TrueCell
from solvers.arrays import Floats
from solvers.recordings.recording import Recording, TargetFacts


class ViewedScene(Scene):
    plan: FreePlan = FreePlan()

    @abstractmethod
    def propose_views(self, index: int, random: np.random.Generator) -> list[View]:
        """A try at the plan's next poses, from number `index` on. They are kept only if all can be used."""

    def objection(self, site: Site, joints: Floats, view: View) -> str | None:
        return site.collision(joints, view.setting) or site.obstruction(joints, view.setting)

    def plan_poses(self, site: Site) -> Poses:
        mend = "Move the target or the fixture, or change the mounting or the plan."
        objection = partial(self.objection, site)
        return fill(site, self.plan.poses, [0, self.plan.seed], self.propose_views, objection, "usable plan", mend)

    def target_facts(self) -> TargetFacts:
        """What a recording may say of the target."""
        return TargetFacts()

    def unevenness(self, true: TrueCell, T_base_sensor: Floats) -> Reshape | None:
        return None

    def record(self, true: TrueCell) -> tuple[Recording, Floats]:
        layout = true.cell.layout
        return self.record_at(true, layout.plan.joints, true.arm(layout.plan_program).flange())

    def record_at(self, true: TrueCell, joints: Floats, T_base_flange: Floats) -> tuple[Recording, Floats]:
        plan, T_base_sensor = true.cell.layout.plan, T_base_flange @ true.T_flange_sensor[:, None]
        features = tuple(view.feature for view in plan.views)
        recording = Recording(
            task=self.task,
            ids=plan.ids,
            arm=true.reported(joints),
            profiles=true.scan(T_base_sensor, true.solids_in_view(plan.settings), self.unevenness(true, T_base_sensor)),
            features=features if any(features) else None,
            target=self.target_facts(),
        )
        return recording, T_base_flange
