"""From a System to text: a NumPy module, and LLVM IR for the native engine."""
