"""Code that serves only the models stored by release 0.2.0. It must keep giving their outputs, so do not improve it."""
