"""The parts that need an ESP32's `machine` and `network`. The simulator runs none of them."""
