"""Sequential choice bandits under marketing fatigue."""

from stream_bandit.model.sequence import expected_payoff, optimal_sequence

__all__ = ["expected_payoff", "optimal_sequence"]
