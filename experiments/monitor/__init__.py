"""The experimenter's window. It runs in a process of its own, and only `link` is imported by the task's."""
