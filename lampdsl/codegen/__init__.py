"""Turns a System into text: a NumPy module, and LLVM IR for the native engine."""
