"""Networks, interval-weight layers and scaling."""
