"""A frozen volume of each format version, which every later release must open whole."""
