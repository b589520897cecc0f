"""What the tests use in place of official weights, remote servers and real tables."""

import http.server
import os
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parent.parent
MINI = ROOT / "tabmgp/models/mini"
needs_datasets = pytest.mark.skipif(
    not os.environ.get("TABMGP_DATA_DIR"), reason="set TABMGP_DATA_DIR to the paper's datasets"
)


def random_checkpoint(path, task, seed=0, plain=False):
    """Every layer is random: freshly built, the blocks would do nothing."""
    import torch
    from scipy.special import ndtri

    from tabmgp.models.pfn import library

    classes, bins = (10, 0) if task == "classifier" else (0, 60)
    config = {
        "emsize": 32,
        "nlayers": 3,
        "nhead": 2,
        "max_num_classes": classes,
        "num_buckets": bins,
    }
    module, generator = library.untrained(config), torch.Generator().manual_seed(seed)
    for weight in module.parameters():
        weight.data.normal_(0, weight.shape[-1] ** -0.5, generator=generator)
    module.output_projection[2].weight.data *= 3
    borders = np.r_[-30, -9, 1.5 * ndtri(np.linspace(0.01, 0.99, 57)), 9, 30]
    library.save(path, module, config, borders, plain)
    return path


def normal_bars(means, sd=1.0):
    """A normal predictive with those means [B, m], as a network gives it."""
    from scipy.special import ndtr

    from tabmgp.models.bars import Bars

    borders = np.linspace(-4, 4, 41)
    masses = np.diff(ndtr(borders))
    masses = np.broadcast_to(masses / masses.sum(), (*means.shape, len(masses)))
    return Bars(masses, borders, means, np.full((len(means), 1), sd))


def table(n=80, seed=0):
    """A small table with every kind of column and of target."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"dose": rng.uniform(1, 9, n).round(3), "mass": rng.normal(1500, 400, n).round(1)}
    )
    frame["site"] = rng.choice(["east", "north", "west"], n)
    signal = 0.5 * frame.dose - 0.002 * frame.mass + (frame.site == "west")
    return frame.assign(y=(10 + signal + rng.normal(size=n)).round(4))


def data_of(frame, target="y"):
    from tabmgp.data.dataset import Data

    words = frame.select_dtypes(exclude="number")
    return Data.from_frame(frame.astype(dict.fromkeys(words, "category")), target)


def sample_of(frame, target="y"):
    from tabmgp.data.dataset import design_of

    data = data_of(frame, target)
    return design_of(data, data.features, standardise=False)


def with_classes(frame, count=2, seed=0):
    noisy = frame.y + np.random.default_rng(seed).logistic(size=len(frame))
    return frame.assign(y=pd.qcut(noisy, count, labels=list("abcde"[:count])).astype(str))


def setup_config(name):
    from tabmgp.cli.hydra.composer import Composer

    return Composer().config({"setup": name}).setup


def predictor_of(data, model="mini", exact=False, steps=0, **settings):
    """A packaged model by its name, or a checkpoint by its path. Only `steps` calibrate mini."""
    from tabmgp import models
    from tabmgp.config import ModelConfig

    named = (model,) if isinstance(model, str) else ("file", str(model))
    config = ModelConfig(*named, **settings)
    return models.build(config).predictor(config, models.base.Use(data, steps, exact))


def specs_of(*arguments):
    """Those of a command line of tabmgp-run."""
    from tabmgp.cli.hydra import experiments
    from tabmgp.study.plan import plan

    cells = plan(experiments.expand(list(arguments)).requests)
    return [spec for cell in cells for spec in cell.specs]


def stored_draws(out):
    """Each posterior in a store, by its address."""
    from tabmgp.store.formats import read_posterior

    return {path.stem: read_posterior(path).theta for path in Path(out).glob("store/**/*.nc")}


def assert_same_draws(out, reference):
    found, wanted = stored_draws(out), stored_draws(reference)
    assert wanted and found.keys() == wanted.keys()
    for key, theta in wanted.items():
        np.testing.assert_allclose(found[key], theta, rtol=0, atol=1e-9)


class Server(http.server.ThreadingHTTPServer):
    """`replies[path]` lists the answers in turn, and the last one repeats.

    An answer is bytes, an HTTP status, ("cut", bytes), ("trickle", bytes) or "silence".
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.replies, self.requests, self.closing = {}, [], threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        answers = self.server.replies.get(self.path, [404])
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        if isinstance(answer, int):
            return self.send_error(answer)
        if answer == "silence":
            return self.server.closing.wait()
        manner, body = answer if isinstance(answer, tuple) else ("whole", answer)
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "HEAD":
            return None
        if manner == "trickle":
            for byte in body[:300]:
                if not self.server.closing.wait(0.1):
                    self.wfile.write(bytes([byte]))
        else:
            self.wfile.write(body if manner == "whole" else body[: len(body) // 2])

    do_HEAD = do_GET

    def log_message(self, *_):
        pass
