"""Column generation: a candidate enters the model only once it would pay at the nodal prices."""
