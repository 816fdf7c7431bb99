"""From the prediction to the next setpoints."""
