"""The ESP32's `esp32`. Its figures are a run's options: nothing here models ESP-IDF's heap."""

from pulsetrain_sim.board import clock

HEAP_DATA = 4


def idf_heap_info(capabilities: int) -> "list[tuple[int, int, int, int]]":
    """For each region: its size, its free bytes, its largest block, and the least that it has had free."""
    free, largest = clock.options.get("idf", (40_000, 20_000))
    return [(16_000, 0, 0, 0), (200_000, free, largest, free)]
