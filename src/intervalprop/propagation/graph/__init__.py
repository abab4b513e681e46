"""Certificates for any network of affine maps and activations: capture, bounds and branching."""
