"""From a key to draws: generators, streams, masked retry, compaction and alias tables."""
