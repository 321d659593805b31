"""One reader for each format. Each has `recognises`, for a header, and `read`."""
