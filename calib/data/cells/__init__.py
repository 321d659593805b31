"""One cell's text as a number or a date."""
