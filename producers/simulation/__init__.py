"""Simulated users on the far side of the service's topics."""
