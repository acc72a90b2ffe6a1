"""Names, numbers, dates and expressions, as people and files spell them."""
