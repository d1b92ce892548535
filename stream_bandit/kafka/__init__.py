"""The transaction loop, topics, restore and model exchange."""
