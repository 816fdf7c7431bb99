"""FMUs that real exporters make: a tank whose level settles at gain * flow. They are compiled here."""

import shutil
import subprocess
import zipfile

import pytest
from rigs.processes import rto

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

SOURCE = """
#include <math.h>
#include <stdlib.h>
enum { FLOW, LEVEL, RATE, GAIN, COPY };
static double rate(double *v) { return v[RATE] = (v[GAIN] * v[FLOW] * !DEAF - v[LEVEL]) / 30; }
void *fmi2Instantiate() { double *v = calloc(5, sizeof *v); v[GAIN] = 3; return v; }
void fmi2FreeInstance(double *v) { free(v); }
int fmi2ExitInitializationMode(double *v) { v[FLOW] *= !FORGETS; return 0; }
int fmi2SetReal(double *v, unsigned *at, size_t n, double *to) { while (n--) v[at[n]] = to[n]; return 0; }
int fmi2GetReal(double *v, unsigned *at, size_t n, double *to) { rate(v); while (n--) to[n] = v[at[n]]; return 0; }
int fmi2DoStep(double *v, double time, double step, int last) {
    if (step > LONGEST) return 2;
    v[LEVEL] -= 30 * rate(v) * expm1(-step / 30);
    return 0;
}
int fmi2GetBooleanStatus(double *v, int kind, int *answer) { return *answer = 0; }
int fmi2SetContinuousStates(double *v, double *x, size_t n) { v[LEVEL] = *x; return 0; }
int fmi2GetContinuousStates(double *v, double *x, size_t n) { *x = v[LEVEL]; return 0; }
int fmi2GetDerivatives(double *v, double *x, size_t n) { *x = rate(v); return 0; }
int fmi2GetNominalsOfContinuousStates(double *v, double *x, size_t n) { *x = 1; return 0; }
int fmi2NewDiscreteStates(double *v, int *flags) { for (int at = 0; at < 5; at++) flags[at] = 0; return 0; }
int fmi2CompletedIntegratorStep(double *v, int last, int *event, int *end) { return *event = *end = 0; }
const char *fmi2GetTypesPlatform() { return "default"; }
const char *fmi2GetVersion() { return "2.0"; }
"""
UNUSED = (
    *("SetDebugLogging", "SetupExperiment", "EnterInitializationMode", "Terminate", "Reset", "CancelStep", "SetTime"),
    *(verb + kind for verb in ("Get", "Set") for kind in ("Integer", "Boolean", "String", "FMUstate")),
    *(f"Get{kind}Status" for kind in ("", "Real", "Integer", "String")),
    *(f"{verb}FMUstate" for verb in ("Free", "Serialize", "DeSerialize")),
    *("SerializedFMUstateSize", "GetDirectionalDerivative", "SetRealInputDerivatives", "GetRealOutputDerivatives"),
    *("EnterEventMode", "EnterContinuousTimeMode", "GetEventIndicators"),
)
DESCRIPTION = """<fmiModelDescription fmiVersion="2.0" modelName="tank" guid="t" numberOfEventIndicators="0">
<CoSimulation modelIdentifier="tank" canHandleVariableCommunicationStepSize="true"/>
<ModelVariables>
<ScalarVariable name="flow" valueReference="0" causality="input"><Real start="0"/></ScalarVariable>
<ScalarVariable name="level" valueReference="1" causality="output" initial="exact"><Real start="0"/></ScalarVariable>
<ScalarVariable name="rate" valueReference="2"><Real derivative="2"/></ScalarVariable>
<ScalarVariable name="gain" valueReference="3" causality="parameter" variability="fixed">
<Real start="3"/></ScalarVariable>
<ScalarVariable name="pipe.flow" valueReference="4"><Real/></ScalarVariable>
</ModelVariables>
<ModelStructure><Outputs><Unknown index="2"/></Outputs><Derivatives><Unknown index="3"/></Derivatives>
<InitialUnknowns><Unknown index="3"/></InitialUnknowns></ModelStructure>
</fmiModelDescription>"""
UNIT = """name = "tank"
inputs.flow = { min = 0, max = 10 }
outputs.level = {}
parameters.gain.value = 4
objective.maximize = "level - flow ** 2 / 3"
steady_state.window = "10min"
model.fmu = "tank.fmu"
"""
RIGHT = "optimum is 12, at flow = 6"
CO_SIMULATION = 'CoSimulation modelIdentifier="tank" canHandleVariableCommunicationStepSize="true"'


def checked(folder, edit=("", ""), key="", binary="linux64/tank.so", **macros):
    defines = [f"-D{name}={value}" for name, value in ({"DEAF": 0, "FORGETS": 0, "LONGEST": 1e9} | macros).items()]
    source = SOURCE + "".join(f"int fmi2{name}() {{ return 0; }}\n" for name in UNUSED)
    compiler = ["cc", "-shared", "-fPIC", *defines, "-xc", "-", "-lm", "-o", folder / "tank.so"]
    subprocess.run(compiler, input=source, text=True, check=True)
    with zipfile.ZipFile(folder / "tank.fmu", "w") as archive:
        archive.write(folder / "tank.so", f"binaries/{binary}")
        archive.writestr("modelDescription.xml", DESCRIPTION.replace(*edit))
    (folder / "unit.toml").write_text(UNIT + key)
    result = rto("check", folder / "unit.toml", "--offline")
    return result.returncode, result.stdout + result.stderr


CASES = {
    "constant": (
        {"edit": ('causality="parameter" variability="fixed"', 'variability="constant"')},
        78,
        "gain as a constant",
    ),
    "alias": ({"key": 'model.fmu_names.flow = "pipe.flow"'}, 78, "cannot be set. Map it to one of flow"),
    "windows": ({"binary": "win64/tank.dll"}, 78, "has binaries for win64 only"),
    "inputs cleared": ({"FORGETS": 1}, 0, RIGHT),
    "model exchange": ({"edit": (CO_SIMULATION, 'ModelExchange modelIdentifier="tank"')}, 0, RIGHT),
    "long steps discarded": ({"LONGEST": 8}, 0, RIGHT),
    "all steps discarded": ({"LONGEST": 0}, 1, "discarded a step of 1.5 s"),
    "no response": ({"DEAF": 1}, 0, "level responds to no input"),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("case", CASES)
def test_it_is_run_rightly_or_refused_with_the_cause(tmp_path, case):
    options, status, words = CASES[case]
    found, text = checked(tmp_path, **options)
    assert (found, words in text) == (status, True), text


@pytest.mark.slow
@pytest.mark.parametrize(
    "edit", [('guid="t"', 'guid="t" generationDateAndTime="today"'), ("<Real/>", '<Real unit="m"/>')]
)
def test_a_flaw_in_the_description_is_only_a_warning(tmp_path, edit):
    status, text = checked(tmp_path, edit)
    assert status == 0 and RIGHT in text and "breaks the standard" in text, text
