"""Who is in control: the mode in force, and which loops take their setpoints from the service."""
