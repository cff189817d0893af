"""`torchchan check` passes on a sound machine, and fails on one that is not."""

import math

import pytest
import torch

import torchchan as tc
from torchchan import cli
from torchchan._kernels.native import library
from torchchan.cli import check, check_cases

pytestmark = pytest.mark.filterwarnings("ignore::torchchan.ValidityWarning")
DEVICES = ["cpu", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU"))]


@pytest.mark.parametrize("device", DEVICES)
def test_this_machine_passes(device, capsys, monkeypatch):
    monkeypatch.setattr(check, "WORKLOADS", dict.fromkeys(check.WORKLOADS, 1))
    assert cli.main(["check", f"--device={device}", "--seconds=1e-3"]) == 0
    report = capsys.readouterr().out
    assert all(name in report for name in (*check.CASES, *check.WORKLOADS, torch.__version__, f"PASSED on {device}"))


@pytest.mark.parametrize("instructions", [None, *library.LIBRARIES])
def test_it_says_which_path_a_cpu_takes(instructions, capsys, monkeypatch):
    monkeypatch.setattr(check, "CASES", {})
    monkeypatch.setattr(check, "draw_deviation", lambda device: 0.0)
    with library.using(instructions):
        cli.main(["check", "--seconds=0"])
    assert (f"in use ({instructions})" if instructions else "runs pure PyTorch") in capsys.readouterr().out


def test_every_kind_of_sampler_is_compared():
    covered = {type(part) for make in check_cases.CASES.values() for part in make().modules()}
    public = [getattr(tc, name) for name in tc.__all__]
    assert {kind for kind in public if isinstance(kind, type) and issubclass(kind, tc.Sampler)} - covered == {
        tc.Sampler
    }


def as_tf32(values):
    """Rounded to the 10 bits that TF32 keeps of a mantissa."""
    bits = torch.view_as_real(values.detach().resolve_conj()).contiguous().view(torch.int32)
    return torch.view_as_complex(((bits + 2**12) & -(2**13)).view(torch.float32))


def wrong_gradient(y):
    if y.requires_grad:
        y.register_hook(lambda gradient: 1.01 * gradient)
    return y


FAULTS = {
    "TF32": lambda y: y + (as_tf32(y) - y.detach()),
    "one sample": lambda y: torch.cat([y[:-1], 1.001 * y[-1:]]),
    "NaN": lambda y: y * math.nan,
    "gradient": wrong_gradient,
    "crash": lambda y: y.view(-3),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_float32_is_found(fault, capsys, monkeypatch):
    def faulty():
        layer = check_cases.CASES["CDL"]()
        layer.register_forward_hook(lambda _, __, y: FAULTS[fault](y) if y.dtype == torch.complex64 else y)
        return layer

    monkeypatch.setattr(check, "CASES", {"faulty": faulty, "sound": check_cases.CASES["TDL"]})
    monkeypatch.setattr(check, "draw_deviation", lambda device: 0.0)
    with pytest.raises(SystemExit, match="1"):
        cli.main(["check", "--seconds=0"])
    assert capsys.readouterr().out.endswith("FAILED on cpu: faulty.\n")


def test_wrong_draws_are_found(capsys, monkeypatch):
    draw = tc.ChannelSampler.forward

    def biased(sampler, *args, **kwargs):
        drop = draw(sampler, *args, **kwargs)
        return drop.replace(pathloss_db=drop.pathloss_db + 6 * (sampler.dtype == torch.float32))

    monkeypatch.setattr(tc.ChannelSampler, "forward", biased)
    monkeypatch.setattr(check, "CASES", {})
    with pytest.raises(SystemExit, match="1"):
        cli.main(["check", "--seconds=0"])
    assert capsys.readouterr().out.endswith("FAILED on cpu: random draws.\n")


@pytest.mark.parametrize("argument", ["--device=gpu", "--device=meta", "--seconds=-1"])
def test_a_bad_request_is_named(argument, capsys):
    assert cli.main(["check", argument]) == 2
    assert argument.partition("=")[0] in capsys.readouterr().err
