"""How long a sampler runs."""

from dataclasses import dataclass

MAX_PREDICTIVE_DRAWS = 5000


@dataclass(frozen=True)
class ChainLength:
    """`burn` iterations are discarded, and then every `thin`-th is kept until there are `draws`."""

    draws: int
    burn: int
    thin: int

    @property
    def steps(self) -> range:
        """The number of each iteration. Those of the burn-in are negative."""
        return range(-self.burn, self.draws * self.thin)

    def keeps(self, step: int) -> bool:
        """Whether the iteration with this number is one of the draws."""
        return step >= 0 and (step + 1) % self.thin == 0

    @property
    def stride(self) -> int:
        """Predictions use every `stride`-th kept draw, which bounds their memory."""
        return -(-self.draws // MAX_PREDICTIVE_DRAWS)
