"""The `davs3` command, run as a person would run it."""
