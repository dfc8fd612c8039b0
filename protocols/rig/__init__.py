"""A lab's rig and its devices: the screen, the streams, the trigger box, and what their channels mean."""
