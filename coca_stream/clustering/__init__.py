"""The engine, the opening rules and the search. Arrays in, arrays out."""
