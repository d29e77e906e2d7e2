"""What every kernel builds on: compiling, the heap and SIMD vectors."""
