"""The main loop: samples to the node, the node's messages to the link, and a report of the node's health."""

import gc
import os
from binascii import unhexlify
from time import sleep_ms

from machine import ADC, Pin

from pulsetrain_firmware.board.button import Button
from pulsetrain_firmware.board.clock import Clock, set_calendar
from pulsetrain_firmware.board.sampler import RATE_HZ, Sampler
from pulsetrain_firmware.board.saver import BATCH_S, Saver
from pulsetrain_firmware.codec.history import SHORTEST_RING
from pulsetrain_firmware.net.link import Link
from pulsetrain_firmware.net.mqtt import MqttClient
from pulsetrain_firmware.net.transport import Endpoint
from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol.bodies import Settings, Status
from pulsetrain_firmware.protocol.wire import NO_DATA, downlink_topic, uplink_topic
from pulsetrain_firmware.storage.flashlog import FlashLog
from pulsetrain_firmware.storage.outbox import Outbox
from pulsetrain_firmware.storage.store import Store
from pulsetrain_firmware.support import ticks
from pulsetrain_firmware.support.backoff import Backoff
from pulsetrain_firmware.support.compat import TYPE_CHECKING, const, once
from pulsetrain_firmware.support.memory import free_heap, idf_heap

if TYPE_CHECKING:
    from typing import Any

    from pulsetrain_firmware.board.sampler import FrontEnd
    from pulsetrain_firmware.board.wifi import Wifi

_STATUS_MS = const(300_000)
_IDLE_STATUS_MS = const(60_000)  # with no patient nothing else is sent, and the server must hear something
_LONGEST_RING = const(16_384)  # samples: 65 s
_PLENTY_BYTES = const(300_000)  # only PSRAM has such a block: room for the heap to grow again, and for TLS after it
_STARVED_TRIES = const(5)  # to connect without the memory for it, before a restart
_STARVED_AGAIN_SAMPLES = const(450_000)  # 30 minutes: each restart costs some seconds of ECG
_LAST_SAMPLE = const(1_070_000_000)  # 49 days; past 30 bits every sample's number would be garbage
_LOG_BYTES = const(1_500_000)
_SPARE_FLASH_BYTES = const(200_000)  # for an update, and for the file system's own copies


class Wearable:
    @once
    def __init__(self, config: "dict[str, Any]", wifi: "Wifi") -> None:
        name, key = config["name"], unhexlify(config["key"])
        self._wifi = wifi
        button = config["pins"].get("button")
        self._button = None if button is None else Button(button)
        self._sampler = Sampler(self._button)
        driver: Any = __import__("pulsetrain_firmware.board." + config["driver"], None, None, ("FrontEnd",))
        self._front_end: FrontEnd = driver.FrontEnd(self._sampler, config)
        self._restarts = Backoff(2000, 20_000)
        self._fault = "starting the front end"
        battery = config["pins"].get("battery")
        self._battery = None if battery is None else ADC(Pin(battery), atten=ADC.ATTN_11DB)

        folder = "data-" + name  # what another key sealed is of no use
        self._store = store = Store(folder)
        log = FlashLog(folder + "/log", _LOG_BYTES)
        space = os.statvfs(folder)
        log.limit_bytes = min(_LOG_BYTES, log.used_bytes + space[0] * space[3] - _SPARE_FLASH_BYTES)
        signal, settings = self._front_end.signal, Settings(config["stream"], config["quality"])
        self._outbox = Outbox(key, signal, log)
        gc.collect()
        self._node = Node(
            key,
            store.next_boot(),
            signal,
            settings,
            self._outbox,
            self._front_end.lead,
            store.saved(),
            ring_samples=_LONGEST_RING if idf_heap()[1] >= _PLENTY_BYTES else SHORTEST_RING,
        )
        self._receive = self._node.receive

        # Not the time, but late enough for the server's certificate to be valid until a time server answers.
        set_calendar(max(config["made_at"], int(store.read("time") or b"0")))
        self._clock = Clock(config["ntp_host"], config["ntp_port"])
        self._synced = False
        endpoint = Endpoint(config["host"], config["port"], config["ca"].encode())
        self._client = MqttClient(endpoint, name, name, config["password"], downlink_topic(name))
        self._link = Link(self._client, self._outbox, uplink_topic(name))
        self._reported_at = -1
        self._connection = 0
        self._state = ""
        self._saver = None
        if config.get("saver"):
            self._saver = Saver(self._outbox, log, self._front_end.read, ticks.now())
        self._was_starved = bool(store.read("starved"))
        if self._was_starved:
            self._keep("starved", b"")

    def step(self) -> int:
        """Do all that is due. Returns how many milliseconds to rest, or -1 if the node must start afresh."""
        now, node = ticks.now(), self._node
        self._watch_front_end(now)
        self._sampler.drain(node)
        if button := self._button:
            button.poll()
            if button.pressed:
                button.pressed = False
                node.mark_symptom()
        now = ticks.now()
        if self._saver:
            self._switch_radio(self._saver.poll(now, node.in_a_hurry(), self._clock.asking()))
        online = self._wifi.poll(now)
        timed = self._clock.poll(now, online)
        if timed and not self._synced:
            self._synced = True
            self._keep("time", str(self._clock.unix_ms(now) // 1000).encode())
        self._report(timed)
        starved = self._client.starved
        if online:
            self._link.poll(self._receive)
        else:
            if self._client.connected:
                self._client.close()
            self._outbox.tick(now)
        if node.changed:
            self._keep("saved", node.save())
        self._tell(online)
        if node.settings.stream != node.stream or node.position > _LAST_SAMPLE:
            return -1
        if self._client.starved > starved and not self._find_memory():
            return -1
        # Each of a batch's round trips takes a step, with the radio on.
        return 10 if self._clock.asking() or (self._saver and online and not node.in_a_hurry()) else 100

    def rest(self, milliseconds: int) -> None:
        if self._saver and not self._saver.radio_on and not (self._button and self._button.changing):
            self._saver.doze()
        else:
            sleep_ms(milliseconds)

    def stop(self, flush: bool) -> None:
        """Put all that is held on flash. An encoder that was interrupted must not be flushed."""
        self._front_end.stop()
        if flush:
            self._sampler.drain(self._node)
            self._node.flush()
        self._outbox.spill()
        self._client.close()

    def _watch_front_end(self, now: int) -> None:
        if not self._fault and self._sampler.overdue() > RATE_HZ:
            self._front_end.stop()
            self._fault = "the front end has stopped"
            self._restarts.fail(now)
        if self._fault and self._restarts.due(now):
            try:
                self._front_end.start()
                self._fault = ""
            except OSError as error:
                self._fault = str(error)
                self._restarts.fail(now)
        if self._fault and self._sampler.claim(NO_DATA):
            self._sampler.put(NO_DATA)

    def _switch_radio(self, on: bool) -> None:
        if not on and self._wifi.on:
            self._client.hang_up()
        self._wifi.switch(on)

    def _find_memory(self) -> bool:
        """After a connection has failed for want of it. False once only a restart can give ESP-IDF's heap back."""
        gc.collect()  # frees the buffers of dead connections
        too_soon = self._was_starved and self._node.position < _STARVED_AGAIN_SAMPLES
        if self._client.starved < _STARVED_TRIES or too_soon:
            return True
        print("pulsetrain: no memory for a connection; restarting")
        self._keep("starved", b"1")
        return False

    def _report(self, timed: bool) -> None:
        """`timed` says that a time server has just answered."""
        interval = _STATUS_MS if self._node.stream else _IDLE_STATUS_MS
        due = self._reported_at < 0 or ticks.since(ticks.now(), self._reported_at) >= interval
        if due or timed or self._connection != self._client.connections:
            self._connection = self._client.connections
            battery_mv = self._battery.read_uv() // 500 if self._battery else 0  # behind a divider by two
            status = Status(0, battery_mv, self._wifi.loss_db(), free_heap())
            status.idf_free, status.idf_largest = idf_heap()
            status.batch_s = BATCH_S if self._saver else 0
            self._reported_at = now = ticks.now()
            # In light sleep the ticks run on an RC oscillator, which is far worse than the front end's crystal.
            if self._synced and (timed or not self._saver):
                status.unix_ms = self._clock.unix_ms(now) - self._sampler.age_ms()
            self._node.report(status)

    def _keep(self, name: str, data: bytes) -> None:
        try:
            self._store.write(name, data)
        except OSError:  # the server sends its settings again after a reboot
            pass

    def _tell(self, online: bool) -> None:
        """Print the node's state when it changes. `pulsetrain flash` reads these lines."""
        if self._fault:
            state = self._fault
        elif self._saver and not self._saver.radio_on:
            state = "resting"
        elif not online:
            state = self._wifi.error
        elif not self._client.connected:
            state = self._client.error or "connecting to the broker"
        else:
            state = "delivering" if self._outbox.acknowledged else "waiting for the server"
        if state != self._state:
            self._state = state
            print("pulsetrain: no broker:" if state == self._client.error else "pulsetrain:", state)
