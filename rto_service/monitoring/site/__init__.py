"""Many units at a glance. It reads their journals, and needs nothing of their daemons."""
