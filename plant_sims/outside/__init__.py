"""Plants that other people have written, run through the public `Service`. They need the `bench` extra."""
