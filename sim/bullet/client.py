"""A private PyBullet connection that keeps its chatter from the user."""

from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from sim.silence import silenced

_FORK = "pybullet-arm64"


class Client:
    """PyBullet's functions, bound to one connection, and its constants."""

    def __init__(self, *, window: bool = False) -> None:
        with silenced():
            import pybullet

            self._module = pybullet
            self._id = pybullet.connect(pybullet.GUI if window else pybullet.DIRECT)
        self.setPhysicsEngineParameter(enableFileCaching=0)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._module, name)
        return partial(member, physicsClientId=self._id) if callable(member) else member

    def close(self) -> None:
        if self.isConnected():
            with silenced():
                self.disconnect()


def bullet_version() -> str:
    """The version of PyBullet, with the name of the fork if that stands in for it."""
    try:
        return version("pybullet")
    except PackageNotFoundError:
        return f"{version(_FORK)} ({_FORK})"
