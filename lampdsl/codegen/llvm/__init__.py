"""Prints nodes as LLVM IR."""
