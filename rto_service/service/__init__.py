"""The one loop that carries out what the supervisor decides. The daemon and `Service` are its two hosts."""
