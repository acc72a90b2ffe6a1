"""A fit's sampling error and its wider intervals, in the forms that later sums and averages need."""
