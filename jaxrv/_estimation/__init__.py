"""Estimates made from draws."""
