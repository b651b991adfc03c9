"""The command line: thin commands that import the package only when they run."""
