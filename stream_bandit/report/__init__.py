"""The page that says whether the bandit earns more than the fixed sequence."""
