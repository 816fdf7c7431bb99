"""`rto-sim soak`: the real daemon under seeded faults, judged from the plant's side."""
