"""One module a task. Each reads like its paper's procedure, and never asks whether it is simulated."""
