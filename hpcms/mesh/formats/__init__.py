"""A reader for each file format. Each only fills a `Mesh`."""
