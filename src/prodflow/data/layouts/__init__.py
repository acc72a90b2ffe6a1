"""One module for each way in which raw files are laid out."""
