"""The values of the vocabulary of claims, with their uncertainty, and the verdicts that follow."""
