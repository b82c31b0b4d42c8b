"""Runs a driver against the model of its chip, with the heap locked in every callback."""

import json
import sys
from array import array

import micropython

from pulsetrain_sim.board import clock, machine

options = json.loads(sys.stdin.readline())


class Locking(clock.Hooks):
    def call(self, callback):
        micropython.heap_lock()
        callback(None)
        micropython.heap_unlock()


class Node(list):
    def feed(self, ring, start, count):
        form = front_end.signal
        self.extend((ring[at] - 32768 - form.zero) * 1000 / form.gain_milli for at in range(start, start + count))

    def gap(self, count, cause):
        self.extend([str(cause)] * count)


with open("signal", "wb") as file:
    file.write(array("h", [(at - 25) * (20 if options["driver"] == "ad8232" else 40) for at in range(50)]))
names = ("output", "lo_plus", "lo_minus", "sck", "mosi", "miso", "cs", "drdy")
pins = {name: number for number, name in enumerate(names)}
clock.options.update(options)
clock.hooks = Locking()
machine.wire(options["driver"], pins)
sys.modules["time"], sys.modules["machine"] = clock, machine
sampler = __import__("pulsetrain_firmware.board.sampler", None, None, ("Sampler",)).Sampler()
driver = __import__("pulsetrain_firmware.board." + options["driver"], None, None, ("FrontEnd",))
front_end = driver.FrontEnd(sampler, {"pins": pins, "gain": 1100})
node = Node()
try:
    front_end.start()
except OSError as error:
    print(json.dumps({"error": str(error)}))
    sys.exit()
while clock.elapsed_ms < options["ms"]:
    clock.sleep_ms(100 - clock.elapsed_ms % 100)
    if not clock.during("busy"):
        sampler.drain(node)
sampler.drain(node)
print(json.dumps({"slots": list(node), "converted": machine.chip.converted}))
