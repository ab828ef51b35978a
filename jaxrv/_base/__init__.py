"""What every law stands on: the distribution classes, argument checks and failure reports."""
