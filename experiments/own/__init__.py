"""A lab's own task, written as one Python file."""
