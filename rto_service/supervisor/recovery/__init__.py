"""What is done about a broken limit when the estimator does not mend it, and what is learnt from that."""
