"""Each task's protocol: its settings, its runs, and the rules that the task and its analysis share."""
