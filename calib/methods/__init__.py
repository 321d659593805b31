"""Optimisers and samplers. They see a Target, and know nothing of epidemics."""
