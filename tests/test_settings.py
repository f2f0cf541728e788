import socket

import pytest

from stanford_api.settings import load_settings
from tests.support.commands import environment_of, run_command


def loaded(folder, toml, encoding="utf-8", flags=(), **variables):
    (folder / "stanford.toml").write_text(toml, encoding)
    with environment_of({"data_dir": folder, **variables}):
        return load_settings(**dict(flags))


def test_a_flag_wins_over_a_variable_which_wins_over_the_file(tmp_path):
    toml = 'port = 1\nhost = "file"\nworkers = 3\n[toa4]\nurl = "https://t.example"\nusername = "u"'

    settings = loaded(
        tmp_path, toml, flags={"port": 3}, port=2, host="variable", toa4__password="p"
    )

    assert (settings.port, settings.host, settings.workers) == (3, "variable", 3)
    assert (settings.toa4.username, settings.toa4.password.get_secret_value()) == ("u", "p")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_be_saved_as_windows_saves_it(tmp_path, encoding):
    settings = loaded(tmp_path, "machine = 'Skördare'\r\nmax_report_size = '2GiB'\r\n", encoding)

    assert (settings.machine, settings.max_report_size) == ("Skördare", 2 * 1024**3)


def test_a_list_in_a_variable_is_separated_by_commas(tmp_path):
    assert loaded(tmp_path, "", file_versions="3.1, 3.6").file_versions == ("3.1", "3.6")


@pytest.mark.parametrize(
    ("toml", "words"),
    [
        ("prot = 1", "prot: no such setting"),
        ("port = 'hunter2'", "port: write a whole number"),
        ("port = ", "is not TOML"),
        ('inbox_dir = "C:\\Import"', "Put Windows paths in 'single quotes'"),
        ("tls_cert = 'a.pem'", "tls_cert and tls_key go together"),
        ("database_url = 'mysql://u:hunter2@h/d'", "database_url must be postgresql://"),
        ("authenticators = ['magic']", "There is no authenticator magic"),
    ],
)
def test_a_bad_setting_is_named_in_one_line_without_its_value(tmp_path, toml, words):
    (tmp_path / "other.toml").write_text(toml)

    outcome = run_command(
        "--config", tmp_path / "other.toml", "serve", settings={"data_dir": tmp_path}
    )

    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (1, "", 1)
    assert words in outcome.err
    assert "hunter2" not in outcome.err


def test_the_first_key_is_shown_once_and_not_spent_on_a_start_that_fails(install):
    site = install(owner_key=None)
    with socket.create_server(("127.0.0.1", site.settings["port"])):
        failed = site.run("serve", check=False)
    assert (failed.out, "Cannot listen on 127.0.0.1" in failed.err) == ("", True)

    site.spawn().stop()
    site.spawn()

    (key,) = [line for line in site.log_path.read_text().splitlines() if line.startswith("sfk_")]
    assert site.client(key).get("/").status_code == 200


def test_a_misspelt_variable_gets_a_warning(tmp_path, caplog):
    loaded(tmp_path, "", databse_url="x", key="k", user="u")

    assert caplog.messages == [
        "STANFORD_DATABSE_URL is no setting. Did you mean STANFORD_DATABASE_URL?"
    ]
