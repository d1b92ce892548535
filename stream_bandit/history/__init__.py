"""What happened before: journeys, send histories and totals, and a model trained on them."""
