"""One reader a format. Each gives a `Description`, and judges nothing that is not particular to its format."""
