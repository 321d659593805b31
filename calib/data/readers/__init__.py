"""One reader for each format. `recognises` tells its header, and `read` gives a `Reading`."""
