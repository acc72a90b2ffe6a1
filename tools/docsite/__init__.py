"""Makes the manual into a site. The pages stay plain Markdown, and Sphinx reads an enriched copy of them."""
