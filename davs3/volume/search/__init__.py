"""Finding files by their tags, their properties and their ids."""
