"""`measure`: expressions in the vocabulary of claims, taken for each member of a grid."""
