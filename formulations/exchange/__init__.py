"""Models as other programs and other habits write them, each turned into plain Pyomo algebra."""
