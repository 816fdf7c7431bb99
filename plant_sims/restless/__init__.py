"""What real plants do and white noise on a lag does not: they move by themselves, settle oddly, and have rough tags."""
