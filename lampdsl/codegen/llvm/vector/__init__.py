"""The routines that kernels call, written with Python's operators and printed as LLVM vector code."""
