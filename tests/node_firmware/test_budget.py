"""Heap, flash and word size. Speed is in benchmarks/firmware.py."""

import ast
import inspect
from array import array
from functools import partial

import numpy as np
import pytest

import pulsetrain
from pulsetrain._flash import bundle
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_reconstructor.decoding.parsing import firmware_kernels
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim import playback
from pulsetrain_sim.capture import Capture
from pulsetrain_sim.node import accelerate, budget, offline
from pulsetrain_sim.node.feeding import signal_format
from tests.runtimes import ROOT, run, tool

EVENTFUL = [Event("ectopic", 0, size=0.1), Event("noise", 200, 40), Event("ventricular_fibrillation", 300, 30)]


@pytest.fixture(scope="module")
def measure():
    tool("micropython")
    recording = synthesize(900, EVENTFUL, fs=250)
    return partial(budget.measure, bundle.firmware("host", [budget.PROGRAM]), recording)


def test_a_day_in_96k_with_no_growth(measure):
    heap = measure(24)["heap"]
    assert min(heap[-6:]) <= max(heap[:6])


def test_linking_changes_no_byte(measure):
    home = ROOT / "node_firmware"
    sources = {str(path.relative_to(home)): path.read_bytes() for path in home.rglob("*.py")}
    sources[budget.PROGRAM.name] = budget.PROGRAM.read_bytes()
    assert budget.measure(sources, measure.args[1], 0.25, heap="2M")["crc"] == measure(0.25)["crc"]


def test_eight_hours_offline_fit_the_flash(measure):
    found = measure(8, online=False)
    assert (found["dropped"], 100_000 < found["flash_bytes"] < 1_500_000) == (0, True)


def test_a_full_flash_at_lossless_stays_bounded(measure):
    found = measure(5, wire.LOSSLESS, "104K", online=False)
    assert (found["dropped"] > 0, found["flash_bytes"] <= 1_500_000) == (True, True)


@pytest.mark.parametrize("architecture", ["xtensawin", "rv32imc"])
def test_the_machine_code_fits_24k(architecture):
    files = bundle.firmware(architecture)
    assert 15_000 < sum(budget.machine_code_bytes(files[name]) for name in files if name.endswith(".mpy")) <= 24_576


@pytest.mark.parametrize("architecture", ["xtensawin", "rv32imc", "host"])
@pytest.mark.parametrize(
    "access", ["values[256] = 1", "return values[_FAR + 1]", "values[-1] += 1", "values[CONTEXTS] = 0"]
)
def test_an_index_that_xtensa_gets_wrong_is_refused_everywhere(architecture, access, tmp_path):
    head = "from pulsetrain_firmware.protocol.syntax import CONTEXTS\n_FAR = const(255)\n"
    kernel = "@micropython.viper\ndef far(a: object) -> int:\n    values = ptr32(a)\n    values[_FAR] = 0\n    "
    (tmp_path / "far.py").write_text(head + kernel + access)
    with pytest.raises(pulsetrain.PulsetrainError, match=r"far has the constant index (?!255)"):
        bundle.firmware(architecture, [tmp_path / "far.py"])


def test_a_breath_lets_a_callback_into_viper_code():
    assert run("micropython", "breathing.py") == {"without": 0, "with": 1}


class Checking(ast.NodeTransformer):
    """Passes every computed value through `fits`."""

    def visit_BinOp(self, node):
        return ast.Call(ast.Name("fits", ast.Load()), [self.generic_visit(node)], [])

    def visit_AugAssign(self, node):
        return self.visit(
            ast.parse(f"{ast.unparse(node.target)} = {ast.unparse(ast.BinOp(node.target, node.op, node.value))}").body[
                0
            ]
        )

    def visit_Assign(self, node):
        self.generic_visit(node)
        if isinstance(node.targets[0], ast.Subscript):
            node.value = ast.Call(ast.Name("storable", ast.Load()), [node.value], [])
        return node


def fits(value):
    assert -(1 << 30) <= value < 1 << 30
    return value


def storable(value):
    assert value >= 0  # viper reads a negative number back differently on 32 and on 64 bits
    return fits(value)


@pytest.fixture
def checked_kernels(monkeypatch):
    checked = {}
    for module in accelerate.MODULES:
        monkeypatch.setattr(module, "fits", fits, raising=False)
        monkeypatch.setattr(module, "storable", storable, raising=False)
        for name, function in firmware_kernels(module).items():
            if function not in checked:
                tree = Checking().visit(ast.parse(inspect.getsource(function)))
                exec(ast.unparse(tree), vars(inspect.getmodule(function)), made := {})
                checked[function] = made[name]
            monkeypatch.setattr(module, name, checked[function])
    assert len(checked) > 30


@pytest.mark.parametrize("kind", ["ecg", "square", "noise"])
def test_the_kernels_stay_within_31_bits(checked_kernels, kind):
    rng, fs = np.random.default_rng(0), {"ecg": 250, "square": 1000, "noise": 125}[kind]
    mv = {
        "ecg": synthesize(45, [Event("ectopic", 0), Event("inverted", 35)], fs=fs, gain=15_000).mv.clip(-2.1, 2.1) * 15,
        "square": rng.choice([-32.767, 32.767], 120).repeat(333),
        "noise": rng.integers(-32767, 32768, 6000) / 1000,
    }[kind]
    recording = pulsetrain.Recording(mv, fs, gain=1000)
    capture = Capture(signal_format(recording), len(mv) + 1)
    session = offline.Session(capture, 90)
    session.command(wire.TRAIN, bodies.pack_number(20))
    samples = array("H", (recording.counts(0, len(mv)).astype(int) + wire.SAMPLE_BIAS).tolist())
    for at in range(0, len(mv) - fs, fs):
        session.node.feed(samples, at, fs)
        session.answer()
    session.node.flush()
    session.answer()
    assert not playback.rebuild(capture).windows[-1].exact


def test_the_bytes_do_not_depend_on_how_samples_are_fed():
    recording, sent = synthesize(150, fs=125), []
    samples = array("H", (recording.counts(0, 18_750).astype(int) + wire.SAMPLE_BIAS).tolist())
    for size in (1, 75, 18_750):
        session = offline.Session(Capture(signal_format(recording), 18_750), 90)
        for at in range(0, 18_750, size):
            session.node.feed(samples, at, size)
        sent.append(list(session._inbox))
    assert sent[0] == sent[1] == sent[2] != []
