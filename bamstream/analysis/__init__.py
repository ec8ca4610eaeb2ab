"""What is learnt from results after the fact."""
