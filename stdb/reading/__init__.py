"""From the records of a file to the relation that the reading options describe."""
