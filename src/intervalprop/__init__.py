"""Neural surrogates that map a box of inputs straight to a box of outputs."""
