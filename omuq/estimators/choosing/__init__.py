"""``Auto``, and how it chooses among the other methods."""
