"""The expression language: parse a formula, and evaluate its terms on a frame."""
