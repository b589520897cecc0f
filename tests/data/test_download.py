"""The real openml and ucimlrepo clients, against a loopback server that plays their sources."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor

import certifi
import numpy as np
import pandas as pd
import pytest
from standins import setup_config

from tabmgp import files
from tabmgp.cli import fetch
from tabmgp.data import download, real
from tabmgp.errors import TabMGPError


def made_up(config):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.integers(0, 200, (config.rows, len(config.features))), columns=config.features
    )
    return frame.assign(**{config.target: rng.integers(1, 3, config.rows)})


def openml(server, frame, **more):
    kinds = [f"@attribute {name} {'{1,2}' if name == 'Class' else 'numeric'}\n" for name in frame]
    arff = f"@relation r\n{''.join(kinds)}@data\n{frame.to_csv(index=False, header=False)}".encode()
    fields = {
        "id": 1464, "name": "blood", "version": 1, "description": "d", "format": "ARFF",
        "url": f"{server.url}/data.arff", "default_target_attribute": "Class",
        "md5_checksum": hashlib.md5(arff).hexdigest(), **more,
    }  # fmt: skip
    inner = "".join(f"<oml:{key}>{value}</oml:{key}>" for key, value in fields.items())
    tag = "oml:data_set_description"
    server.replies["/api/v1/xml/data/1464"] = [f'<{tag} xmlns:oml="oml">{inner}</{tag}>'.encode()]
    server.replies["/data.arff"] = [arff]
    return server.replies["/data.arff"]


def uci(server, frame):
    about = {"uci_id": 545, "name": "rice", "data_url": f"{server.url}/data.csv"}
    about |= {"variables": [{"name": name, "role": "Feature"} for name in frame]}
    about |= {"additional_info": None, "intro_paper": None}
    server.replies["/api/dataset?id=545"] = [json.dumps({"status": 200, "data": about}).encode()]
    server.replies["/data.csv"] = [frame.to_csv(index=False).encode()]
    return server.replies["/data.csv"]


SOURCES = [("blood", openml), ("rice", uci)]


@pytest.mark.parametrize(("name", "serve"), SOURCES)
def test_a_cut_off_reply_is_tried_again_and_several_callers_fetch_once(server, name, serve):
    config = setup_config(name)
    frame = made_up(config)
    answers = serve(server, frame)
    answers.insert(0, ("cut", answers[0]))
    with ThreadPoolExecutor(3) as pool:
        first, *_ = pool.map(real.population, [config] * 3)
    np.testing.assert_array_equal(first.x, frame[config.features])
    assert first.classes == [1, 2] and first.x.dtype == float
    assert len([path for path in server.requests if path.startswith("/data.")]) == 2


@pytest.mark.parametrize(
    ("name", "serve", "fault", "cause"),
    [
        ("blood", openml, "error", "cannot download openml/1464"),
        ("blood", openml, "rows", "747 rows, not 748"),
        ("rice", uci, "error", "DatasetNotFoundError"),
        ("rice", uci, "columns", "no column 'Area'"),
        ("rice", uci, "trickle", "no whole answer in 3 s"),
    ],
)
def test_a_bad_answer_is_one_line_and_is_not_cached(server, monkeypatch, name, serve, fault, cause):
    monkeypatch.setattr(download, "TRIES", 1)
    config = setup_config(name)
    frame = made_up(config)
    answers = serve(server, {"rows": frame[1:], "columns": frame.iloc[:, 1:]}.get(fault, frame))
    answers[0] = {"error": 500, "trickle": ("trickle", answers[0])}.get(fault, answers[0])
    if fault == "trickle":
        monkeypatch.setenv("TABMGP_DOWNLOAD_SECONDS", "3")
    with pytest.raises(TabMGPError, match=f"{cause}.*TABMGP_DATA_DIR"):
        real.population(config)
    assert not list(files.cache_folder().rglob("*.csv"))


@pytest.mark.parametrize("store", ["whole", "silence"])
def test_openml_serves_parquet_and_else_arff(server, monkeypatch, store):
    config = setup_config("blood")
    frame = made_up(config)
    openml(server, frame, parquet_url=f"{server.url}/datasets/1464.pq")
    # As OpenML's store has it: small integers in one byte, and classes as text.
    stored = frame.astype("uint8").assign(Class=frame.Class.astype(str).astype("category"))
    server.replies["/datasets?location="] = [b"<LocationConstraint/>"]
    server.replies["/datasets/1464.pq"] = [stored.to_parquet() if store == "whole" else store]
    if store == "silence":
        monkeypatch.setenv("TABMGP_DOWNLOAD_SECONDS", "24")
    found = real.population(config)
    np.testing.assert_array_equal(found.x, frame[config.features])
    assert found.classes == [1, 2] and (found.y == frame.Class - 1).all()
    assert "/datasets/1464.pq" in server.requests
    assert ("/data.arff" in server.requests) == (store == "silence")


def test_fetch_goes_on_after_a_failure_and_serves_an_offline_run(server, monkeypatch, capsys):
    uci(server, made_up(setup_config("rice")))
    assert fetch.main(["v2", "rice"]) == 1
    out, err = capsys.readouterr()
    assert "rice.csv" in out and "404" in err
    monkeypatch.setenv("TABMGP_OFFLINE", "1")
    assert real.population(setup_config("rice")).n == 3810
    assert fetch.main(["ricee"]) == 2 and "did you mean 'rice'" in capsys.readouterr().err


@pytest.mark.parametrize("own", [None, "ours.pem"])
def test_the_clients_get_certifis_certificates_unless_the_user_names_some(monkeypatch, own):
    def client(command, env, **_):
        raise ValueError(env["SSL_CERT_FILE"])

    monkeypatch.setattr(download.subprocess, "run", client)
    monkeypatch.setattr(download, "TRIES", 1)
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    if own:
        monkeypatch.setenv("SSL_CERT_FILE", own)
    with pytest.raises(TabMGPError) as caught:
        download.fetch("uci/1", lambda frame: frame)
    assert (own or certifi.where()) in str(caught.value)
