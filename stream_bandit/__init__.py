"""Sequential choice bandits under marketing fatigue."""
