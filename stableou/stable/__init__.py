"""The standard symmetric stable law."""
