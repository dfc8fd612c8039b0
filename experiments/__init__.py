"""Running a session. Internal; import `oculab`."""
