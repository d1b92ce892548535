"""Payoff, the optimal sequence, posteriors and policies. No I/O and no clock."""
