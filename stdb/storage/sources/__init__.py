"""The steps between what a file holds and the relation that the reading options describe."""
