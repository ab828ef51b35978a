"""What every sampler stands on: random bits, argument checks, the base classes, retries."""
