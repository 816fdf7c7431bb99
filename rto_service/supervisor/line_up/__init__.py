"""Which machines run: their timers, the coming demand, the advice, the commands and the handover of the load."""
