"""The demo: a broker, the real service and the real simulator, each run as it would be deployed."""
