"""Simulated worlds with known truth, and the experiments that run in them."""
