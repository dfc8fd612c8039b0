"""The simulated participant and devices. They see the markers and the scene, and nothing else of the task."""
