"""The figures in money of any period: what was earned, what was lost, and what a trial has measured."""
