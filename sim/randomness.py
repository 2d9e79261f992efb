"""Random numbers that depend on the seed, the trial's number and the error source, and on nothing else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b

import numpy as np

from solvers.arrays import Floats, Ints

_PLACEHOLDER_SEED = np.random.SeedSequence(0)


@dataclass(frozen=True)
class Draws:
    """A stream of random numbers for some trials; every array leads with one row per trial.

    Asking twice gives the same numbers, so a second array needs a `part` of its own. Arrays fill row by row, so a plan
    with more poses meets the same draws on the poses it shares with a shorter one. Parts that are `redrawn` get other
    numbers, and the rest stay as they were.
    """

    seed: int
    trials: Sequence[int]
    stream: str = ""
    occasion: str = ""
    redrawn: frozenset[str] = frozenset()

    def part(self, name: str) -> "Draws":
        """An independent stream of that name."""
        return replace(self, stream=f"{self.stream}/{name}{'*' if name in self.redrawn else ''}")

    def on(self, occasion: str) -> "Draws":
        """The same hardware on another occasion: only `fresh` draws differ."""
        return replace(self, occasion=occasion)

    @property
    def fresh(self) -> "Draws":
        """The stream for errors that are new on each occasion, such as noise."""
        return self.part(f"@{self.occasion}")

    def generators(self) -> Iterator[np.random.Generator]:
        """A generator for each trial, valid until the next is asked for."""
        # Hashing straight into the state is ten times cheaper than a SeedSequence for each trial.
        bits = np.random.SFC64(_PLACEHOLDER_SEED)
        generator = np.random.Generator(bits)
        for trial in self.trials:
            digest = blake2b(f"{self.seed}/{trial}{self.stream}".encode(), digest_size=32).digest()
            bits.state = {
                "bit_generator": "SFC64",
                "state": {"state": np.frombuffer(digest, "<u8")},
                "has_uint32": 0,
                "uinteger": 0,
            }
            yield generator

    def normal(self, *shape: int) -> Floats:
        values = np.empty((len(self.trials), *shape))
        for row, generator in zip(values, self.generators(), strict=True):
            generator.standard_normal(out=row)
        return values

    def uniform(self, *shape: int) -> Floats:
        """Uniform numbers (trials, *shape) on [0, 1)."""
        values = np.empty((len(self.trials), *shape))
        for row, generator in zip(values, self.generators(), strict=True):
            generator.random(out=row)
        return values

    def levels(self, count: int) -> Ints:
        """Uniform 16-bit integers (trials, count). They are many times cheaper than floats, as four share one draw."""
        words = [generator.bit_generator.random_raw(-(-count // 4)) for generator in self.generators()]
        return np.array(words, "<u8").view("<u2")[:, :count]
