"""What the participant sees. Internal; import `oculab`."""
