"""Writing the streams to disk, and reading them back."""
