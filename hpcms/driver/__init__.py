"""One run, or one periodic flow, from start to end."""
