"""A change of grade: what is put by for the old one, and the move to the new one."""
