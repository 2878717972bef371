"""Drawing requests, and stepping through them."""
