"""Lets the sampler's callback in while a long viper kernel runs."""


def breathe(count: int) -> int:
    """MicroPython runs waiting callbacks only when bytecode jumps, so kernels call this every few dozen steps."""
    if count:
        return 1
    return 0
