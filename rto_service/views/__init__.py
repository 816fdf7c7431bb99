"""What operators are shown, as plain data from the journal. The page, `rto status` and `rto report` share it."""
