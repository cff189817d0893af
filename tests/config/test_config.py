"""Configs as people type and save them."""

import codecs
import json

import jsonargparse
import pytest
import torch
import yaml

import torchchan as tc
from tests.helpers import ROOT, seeded
from torchchan import config

pytestmark = pytest.mark.filterwarnings("error::torchchan.ValidityWarning")

LAYER = ROOT / "layers/uma-uplink.yaml"
RECIPE = ROOT / "datasets/uma-channels.yaml"
TEXT = "# Müller's 2 µs channel\n" + LAYER.read_text()
SHIPPED = sorted([*ROOT.glob("layers/*"), *ROOT.glob("datasets/*")])


def response(layer):
    return layer.response(layer.sampler(2, generator=seeded()))


def saved(folder, content, name="config.yaml"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def test_a_layer_is_the_one_written_in_python():
    sampler = tc.ChannelSampler(tc.UMa(3.5e9), tc.SingleSector(1, (0.0, 10.0)))
    expected = tc.ChannelLayer(sampler, bs_array=tc.PanelArray(1, 2, "cross", "sector"))
    assert torch.equal(response(config.load(LAYER)), response(expected))


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_shipped_file_runs_and_means_the_same_to_plain_jsonargparse(path):
    is_layer = path.parent.name == "layers"
    parser = jsonargparse.ArgumentParser(exit_on_error=False)
    parser.add_subclass_arguments(tc.ChannelLayer if is_layer else tc.ChannelDataset, "it")
    arguments = [] if is_layer else ["--it.batch_size=2"]
    instantiate = getattr(parser, "instantiate", None) or parser.instantiate_classes
    theirs = instantiate(parser.parse_args([f"--it={path}", *arguments])).it
    ours = config.load(path, *(item.replace("it.", "") for item in arguments))
    first, second = ({"h": response(item)} if is_layer else item.batch(0) for item in (ours, theirs))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    assert first["h"].isfinite().all()
    assert first["h"].abs().sum() > 0


FORMS = {
    "byte-order mark": codecs.BOM_UTF8 + TEXT.encode(),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian, unmarked": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "code page in a comment": TEXT.encode("cp1252"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "no-break spaces": TEXT.replace(" ", "\xa0"),
    "tabs after values": TEXT.replace("\n", "\t\n").replace("direction: ", "direction:\t"),
    "exponents": TEXT.replace("3.5e9", "35E8").replace("30e3", ".3e+5").replace("132", "1.32e2"),
    "digit groups": TEXT.replace("3.5e9", "3_500_000_000").replace("14", "014"),
    "quoted numbers": TEXT.replace("3.5e9", '"3.5e9"').replace("132", "'132'"),
    "class names": TEXT.replace("torchchan.UMa", "uma").replace("torchchan.Panel", "tc.PANEL"),
    "JSON": json.dumps(config.read(LAYER), indent="\t"),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_spellings_read_the_same(form, tmp_path):
    assert config.read(saved(tmp_path, FORMS[form])) == config.read(LAYER)


def test_choices_have_any_letter_case(tmp_path):
    text = TEXT.replace("uplink", "Uplink").replace("cross", "CROSS").replace("v19", "V19").replace("unit", "Unit")
    assert torch.equal(response(config.load(saved(tmp_path, text))), response(config.load(LAYER)))


@pytest.mark.parametrize(("spec", "carrier"), [("38.900", 28e9), ("36.873", 2e9)])
def test_a_spec_without_quotes_is_not_a_number(spec, carrier, tmp_path):
    path = saved(tmp_path, f"class_path: UMa\ninit_args: {{carrier_frequency: {carrier}, spec: {spec}}}")
    assert config.load(path).spec == config.load(path, f"spec={spec}").spec == spec


def test_files_are_found_from_the_file_that_names_them(tmp_path, monkeypatch):
    saved(tmp_path, "class_path: UMi\ninit_args: {carrier_frequency: 2e9}".encode("utf-16"), "parts/où.YML")
    saved(tmp_path, "class_path: ChannelSampler\ninit_args:\n  scenario: où.YML", "parts/sampler.yaml")
    saved(tmp_path, "class_path: ChannelLayer\ninit_args:\n  sampler: ..\\parts\\sampler.yaml", "top/layer.yaml")
    monkeypatch.chdir(tmp_path)
    data = config.read(RECIPE, "layer=top/layer.yaml")
    assert isinstance(config.load(data).layer.sampler.scenario, tc.UMi)
    assert config.read(saved(tmp_path, yaml.safe_dump(data))) == data


@pytest.mark.parametrize(
    "overrides",
    [
        ["layer.grid.num_symbols=2"],
        ["--layer.grid.num_symbols", "2"],
        ["--init_args.layer.init_args.grid.init_args.num_symbols=2"],
        [{"layer.grid.num_symbols": 2}],
        ["layer.grid={num_symbols: 2}"],
        ["layer.grid=null", "layer.grid.num_symbols=2"],
    ],
    ids=str,
)
def test_overrides(overrides):
    data = config.load(RECIPE, *overrides, batch_size=3)
    assert data.batch(0)["h"].shape == (3, 4, 1, 2, 132)


def test_an_override_changes_a_class_or_an_item_and_leaves_its_source_alone():
    source = config.read(ROOT / "layers/mixed-uplink.yaml")
    changes = ("sampler.samplers.0.scenario=rma", "sampler.samplers.0.layout.class_path=HexagonalGrid")
    with pytest.warns(tc.ValidityWarning, match="nlos_distance"):  # So wide a grid reaches past RMa's 5 km.
        first = config.load(source, *changes, "sampler.samplers.0.layout.isd=2e3", "sampler.weights.1=0").sampler
    assert (type(first.samplers[0].scenario), first.samplers[0].layout.speed) == (tc.RMa, (0, 10))
    assert (first.samplers[0].layout.num_bs, first.weights[1]) == (57, 0)
    assert source == config.read(ROOT / "layers/mixed-uplink.yaml")


def test_an_override_of_an_alias_changes_one_place(tmp_path):
    text = "a: &x {class_path: PanelArray, init_args: {rows: 2}}\nb: *x\nc: {<<: *x}"
    data = config.read(saved(tmp_path, text), "b.rows=3")
    assert [config.build(data[name]).rows for name in "abc"] == [2, 3, 2]


def test_a_transform_is_a_class_or_a_function():
    assert "noise" in config.load(RECIPE, "transform=tests.streams.common.with_noise", batch_size=1).batch(0)
    assert "bits" in config.load(RECIPE, "transform=ReceivedGrids", batch_size=1).batch(0)


def test_a_data_module_loads():
    data = config.load({"class_path": "ChannelDataModule", "init_args": {"layer": LAYER, "batch_size": 2}})
    assert next(iter(data.val_dataloader()))["h"].shape == (2, 4, 1, 14, 132)


def test_a_data_module_streams_sequences():
    spec = {"class_path": "ChannelDataModule", "init_args": {"layer": LAYER, "batch_size": 2}}
    data = config.load(spec, "dataset_class=SequenceDataset")
    assert {type(item) for item in (data.train_dataset, data.val_dataset, data.test_dataset)} == {tc.SequenceDataset}
    with pytest.raises(TypeError, match="dataset_class"):
        config.load(spec, "dataset_class=UMa")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("grid.num_symbol=2", r"uma-uplink.yaml: The key grid.num_symbol .* Did you mean 'num_symbols'"),
        ("sampler.layout={class_path: HexagonalGrid, init_args: {ids: 1}}", r"sampler.layout.ids .* 'isd'"),
        ("sampler.scenario.carrier_frequency=3.5", r"sampler.scenario: .* Hz. Did you mean 3.5e9"),
        ("sampler.scenario.carrier_frequency=3,5e9", r"'3,5e9' must be a number in Hz"),
        ("sampler={class_path: CDL, init_args: {model: c, carrier_frequency: 2e9, delay_spread: 100}}", r"100e-9"),
        ("sampler.scenario=UMx", r"'UMx' is not a known class. Did you mean 'UM[ai]'"),
        ("sampler.scenario=torchchan.Urban", r"'torchchan.Urban' is not known"),
        ("sampler.scenario=nowhere.Thing", r"cannot be imported"),
        ("sampler.scenario={class_path: UMa}", r"missing .* 'carrier_frequency'"),
        ("sampler.layout={num_ut: 2}", r"sampler.layout.class_path is missing"),
        ("sampler.options=[{init_args: {num_steps: 2}}]", r"sampler.options.0.class_path is missing"),
        ("grid={class_path: OFDMGrid, num_symbols: 2}", r"grid.num_symbols .* under init_args"),
        ("grid={class_path: OFDMGrid, initargs: {}}", r"Did you mean 'init_args'"),
        ("grid={class_path: OFDMGrid, init_args: 3}", r"must be a mapping"),
        ("sampler.layout.speed.2=1", r"index below 2"),
        ("power.kind=1", r"plain value 'unit'"),
        ("power", r"key=value"),
        ("--power", r"key=value"),
    ],
)
def test_a_mistake_is_named_in_one_line(override, message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        config.load(LAYER, override)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("- 1", "name: value"),
        ("seed: 1", "seed but no class_path"),
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is given twice"),
        ("a:\n\tb: 1", "line 2.*not tabs"),
        ("a: [1, 2", "line 1"),
        ("a: config.yaml", "includes itself"),
        ("a: gone.yaml", r"gone.yaml, which .*config.yaml names, does not exist"),
        ("a: &a [*a]", "past the limit"),
        ("a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40)), "past the limit"),
        ("a: !!python/tuple [1]", "python/tuple"),
        ("a: café".encode("cp1252"), "Save it as UTF-8"),
        (b"\x89HDF\r\n\x1a\n\x00", "is not YAML text"),
        (b"#" * (2**22 + 1), "larger than the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused(content, message, tmp_path):
    with pytest.raises((ValueError, OSError), match=message):
        config.load(saved(tmp_path, content))
