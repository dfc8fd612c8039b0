"""What every analysis writes: the report, tidy tables and figures."""
