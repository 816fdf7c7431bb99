"""`rto what-if`: questions to what a journal has learnt. Nothing is written, and the plant is not contacted."""
