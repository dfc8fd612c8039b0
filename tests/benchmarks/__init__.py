"""Speed, memory and statistical targets, each beside its baseline from the same run."""
