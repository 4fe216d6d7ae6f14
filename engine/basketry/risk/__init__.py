"""The Greeks that a method's own solve does not give."""
