"""An operator's tools, as functions of an open volume. `davs3.cli` puts them on the terminal."""
