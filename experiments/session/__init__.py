"""The course of a session, frame by frame."""
