"""Fit epidemic ODE models to Brazilian surveillance data."""
