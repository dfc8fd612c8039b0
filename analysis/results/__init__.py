"""The one owner of output folders. Every analysis, the study and the export write their results through it."""
