"""How often a doubtful result is worked out again."""

from dataclasses import dataclass

from arboris.options.declare import Options, option

#: With so many, a mistake that one trial in six makes wins the vote once in thirty times.
_IF_IN_DOUBT = 5


@dataclass(frozen=True, kw_only=True)
class TrialOptions(Options):
    trials: int | None = option(
        "integer",
        None,
        "Trials",
        "How often the trees are sought and their wood is fitted, each time on a moved copy of the scan. The result is "
        f"what most trials agree on. By default {_IF_IN_DOUBT} where the first leaves much doubt, and else 1. "
        "More are steadier, and slower. An even number is rounded up. The published methods run only once.",
        minimum=1,
        maximum=25,
    )

    def trial_count(self, in_doubt: bool) -> int:
        """Always odd, so that no vote is tied."""
        return (self.trials or (_IF_IN_DOUBT if in_doubt else 1)) // 2 * 2 + 1
