"""The files of a session: its folder and header, its markers, and which of its runs count."""
