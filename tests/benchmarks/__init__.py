"""Speed, memory and accuracy, each beside its baseline from the same run."""
