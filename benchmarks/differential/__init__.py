"""Random models from ecological terms, over wide scales, against mpmath and closed forms.

`python -m benchmarks.differential 200` tries 200 models of each family. The tests try the first few.
"""
