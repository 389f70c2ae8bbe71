"""What `coca-stream demo` is made of."""
