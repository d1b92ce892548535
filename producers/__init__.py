"""Programs on the pipeline's side of the topics."""
