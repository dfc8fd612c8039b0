"""Files in, results out. Internal; import `oculab`."""
