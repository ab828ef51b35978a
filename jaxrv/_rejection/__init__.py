"""Rejection sampling from any target."""
