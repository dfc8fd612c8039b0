"""What a study is: protocols, rigs, devices, markers and file formats. Internal; import `oculab`."""
