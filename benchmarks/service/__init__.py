"""The service on real Kafka, beside the bare loop and Quix Streams."""
