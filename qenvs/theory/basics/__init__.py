"""Tables, curves and setup delays, which the other formulas build on."""
