"""Rows under a header: their columns as values, and each row's period and place."""
