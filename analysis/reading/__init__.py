"""From files of any recorder to one `Recording`, in volts and on one clock."""
