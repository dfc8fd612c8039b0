"""The experimenter's terminal."""
