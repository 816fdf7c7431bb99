"""Which machines should run: their learnt curves, and the unit commitment over the coming hours."""
