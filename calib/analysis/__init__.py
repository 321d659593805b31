"""From a problem to estimates, and what can be said of them."""
