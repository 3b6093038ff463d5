"""Where arrays live: devices, shards and hosts."""
