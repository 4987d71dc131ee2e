import dataclasses
import subprocess
import sys

import pytest
from support import ROOT, cli

from bispectral import InputError
from bispectral.ensemble import EnsembleSettings
from bispectral.fields import PorosityField
from bispectral.flow import FlowModel
from bispectral.harness._hydra import composed
from bispectral.harness.config import TrackingSettings, read_config, target_class
from bispectral.study import AnalysisSettings


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("solver.permeabilty=1e-19", "no key solver.permeabilty; did you mean solver.permeability?"),
        ("+solver.toll=1", "no key solver.toll"),
        ("solver.permeability=-1e-20", "solver.permeability must be a finite number, above 0"),
        ("ensemble.test=600", "leaves 0 of the 550 runs"),
        ("qoi=saturation", "choose from inlet_gas_pressure"),
        ("qoi=outlet_flux,inlet_saturation", "add -m"),
        ("source=python", "source.function has no value"),
        ("source.label=a (b)", "quote a value"),
    ],
)
def test_a_mistake_gets_one_line_before_any_work(tmp_path, override, message):
    done = cli(tmp_path, "run", override, fails=True)
    assert message in done.stderr and len((done.stdout + done.stderr).splitlines()) == 1
    assert not (tmp_path / "ensembles").exists() and not (tmp_path / "mlruns").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("solver.cells=50", "did you mean field.cells"),
        ("+extra=1", "no key extra"),
        ("+ensemble.tests=1", "did you mean ensemble.test"),
        ("+field.covariance.length=3", "no key field.covariance.length"),
        ("ensemble.size=many", "ensemble.size: Value 'many'"),
        ("ensemble.size=1.5", "ensemble.size"),
        ("ensemble.backend=dask", "go together"),
        ("ensemble.jobs=0", "ensemble.jobs must"),
        ("solver.length=nan", "solver.length must"),
        ("solver.scheme=rk4", "solver.scheme must be one of"),
        ("solver.porosity=15", "solver.porosity must"),
        ("field.covariance.correlation_length=0", "field.covariance.correlation_length must"),
        ("field=uniform", "needs a random field"),
        ("qoi=profile_100k qoi.time=2e6", "past final_time"),
        ("qoi.time=1e5", "applies to a profile"),
        ("screening.tolerance=2", "screening.tolerance must"),
        ("surrogate.max_tau=0.5", "surrogate.max_tau must"),
        ("surrogate.variance=99", "surrogate.variance must"),
        ("surrogate.bounds=[1,0]", "surrogate.bounds must"),
        ("analysis.observables=[max]", "one of peak"),
        ("+analysis.thresholds.top=1", "not among analysis.observables"),
        ("source.laws={a:{law:norm}}", "fixes the laws"),
        ("source.laws=3", "source.laws"),
        ("protocol=lax", "strict, paper"),
    ],
)
def test_every_section_is_checked(overrides, message):
    with pytest.raises(InputError, match=message):
        read_config(composed(overrides.split()))


def test_the_config_has_the_librarys_defaults():
    source, arguments, tracking = read_config(composed([]))
    assert (source.origin.model, source.origin.field) == (FlowModel(), PorosityField())
    assert (source.settings, tracking) == (EnsembleSettings(), TrackingSettings())
    assert arguments["analysis"] == AnalysisSettings(samples=None, observables={"peak": "peak", "onset": "onset"})
    assert arguments["test"] == 200


@pytest.mark.parametrize("group", ["solver", "field", "screening", "surrogate", "source"])
def test_each_option_lists_every_field_of_its_class(group):
    for path in (ROOT / "conf" / group).glob("*.yaml"):
        section = composed([f"{group}={path.stem}"])[group]
        for field in dataclasses.fields(target_class(group, section)) if path.stem != "flow" else ():
            if field.name == "read":
                assert section["read"].keys() == dataclasses.asdict(field.type()).keys()
            elif group in ("screening", "surrogate"):
                assert section[field.name] == field.default, (path, field.name)
            assert field.name in section, (path, field.name)


def test_a_users_config_may_not_hide_behind_a_built_in(tmp_path):
    (tmp_path / "mine/solver").mkdir(parents=True)
    (tmp_path / "mine/solver/paper.yaml").write_text("length: 1")
    assert "rename it" in cli(tmp_path, "run", "--config-dir", "mine", fails=True).stderr


@pytest.mark.parametrize("command", ["", "run", "simulate", "fit", "predict", "design", "rerun", "ui"])
def test_help_has_examples_and_loads_nothing_heavy(tmp_path, command):
    done = cli(tmp_path, *command.split(), "--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert f"  bispectral {command}" in done.stdout.partition("examples:")[2]
    assert not {"mlflow", "numba", "sklearn"} & {line.split()[-1] for line in done.stderr.splitlines()}


def test_importing_the_package_loads_nothing_heavy():
    code = "import bispectral, sys; assert not {'numpy', 'sklearn', 'hydra', 'mlflow'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_rerun_takes_no_group(tmp_path):
    assert "changes single keys" in cli(tmp_path, "rerun", "0" * 32, "surrogate=auto", fails=True).stderr
