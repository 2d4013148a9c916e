"""One circular binary with its pulsar terms, beside the noise."""
