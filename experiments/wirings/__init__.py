"""What a task runs against: a lab's devices, or a virtual clock."""
