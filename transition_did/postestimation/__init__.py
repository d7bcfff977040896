"""What is asked of a fit afterwards: decompositions, the pre-test, overlap and bounds."""
