import pytest

CASES = "qgis_cases.py"


@pytest.fixture(scope="module")
def outcomes(request, run_host, python_with, tmp_path_factory):
    home = tmp_path_factory.mktemp("qgis")
    command = [python_with("qgis.core", "qgis and python3-qgis"), request.path.parent / "inside" / CASES]
    plugins = home / "profiles" / "default" / "python" / "plugins"
    return run_host(
        command, "arboris_qgis", plugins, home, QGIS_CUSTOM_CONFIG_PATH=str(home), QT_QPA_PLATFORM="offscreen"
    )


def test_in_qgis(outcomes, case):
    assert not outcomes[case], outcomes[case]
