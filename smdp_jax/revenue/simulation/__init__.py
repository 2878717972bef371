"""The sales of one departure: drawing its requests or customers, and stepping through them."""
