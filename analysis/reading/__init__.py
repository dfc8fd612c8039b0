"""Read the files of any recorder into one `Recording`, with signals in volts and all times on one clock."""
