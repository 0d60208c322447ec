"""A page of figures and tables, drawn from result folders alone."""
