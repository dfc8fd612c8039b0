"""Is this lab ready? Each check measures what the task will get."""
