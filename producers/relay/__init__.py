"""Turns an email provider's events into feedback."""
