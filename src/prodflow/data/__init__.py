"""From raw files to the clean panel."""
