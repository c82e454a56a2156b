"""A second count, for a sweep with a young slice: everyone who was heard, less who has left."""
