search:
  boost: 0.3  # A search for a word should find the guides first.
