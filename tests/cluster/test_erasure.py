"""An erased user is in no state, store or export, and a leaver stays suppressed throughout."""

import json
import time
from base64 import b64decode
from contextlib import closing

import pytest

from stream_bandit.cluster.lookup import latest_records
from stream_bandit.cluster.switch import read_switch
from stream_bandit.errors import UserError
from stream_bandit.events.timestamps import parse_ts
from stream_bandit.store.disk import DiskStore
from tests.support.operator import arrive, ask, operate, report
from tests.support.service import Service
from tests.support.stack import until

# They share no run of letters with anything, so compression cannot hide one.
STAYER, LEAVER, TRAIT = "0Qz7Xw1Kp", "~Vj4Hn8Rb", "9Gm2Ty5Lc"
SECRETS = [text.encode() for text in (STAYER, LEAVER, TRAIT)]


def named(*blobs):
    return {secret for secret in SECRETS if any(secret in blob for blob in blobs)}


def named_in_files(folder):
    try:
        return named(*(path.read_bytes() for path in folder.rglob("*") if path.is_file()))
    except FileNotFoundError:  # the store is being compacted
        return set(SECRETS)


def exported(service, path):
    operate(service, "model", "export", path)
    pairs = json.loads(path.read_text())["state"]
    return path.read_bytes() + b"".join(b64decode(part) for pair in pairs for part in pair)


def test_erasure_through_restart_export_and_import(tmp_path, kafka, prefix, monkeypatch):
    monkeypatch.setenv("STREAM_BANDIT_STATE_DIR", str(stores := tmp_path / "stores"))
    backup, paced = tmp_path / "backup.json", {"send_every": "1h"}
    with Service(tmp_path / "old", kafka, prefix, partitions=2, **paced) as old:
        old.create().start()
        arrive(old, [STAYER, LEAVER], features={"trait": TRAIT}, context={"name": TRAIT})
        arrive(old, ["held", "Late"])
        old.await_records("sends", 4)
        for number in range(20):  # some get records of their own
            arrive(old, [STAYER], f"k{number}")
        report(old, [LEAVER], "abandoned")
        old.answers(24)
        assert named(exported(old, backup)) == named_in_files(stores) == set(SECRETS)

        operate(old, "user", "erase", STAYER, LEAVER)
        state = latest_records(old.connection, "state")
        assert not named(*state, *state.values(), exported(old, backup))
        until(lambda: not named_in_files(stores), "the stores' files are scrubbed")
        with pytest.raises(UserError, match="are running"):
            operate(old, "model", "import", backup)
        old.stop()
        kept = []
        for path in stores.glob("*/*/shard-*"):
            with closing(DiskStore(path)) as store:
                kept += [key + value for key, value in store.scan(b"", b"")]
        assert not named(*kept)
        assert any(b"held" in blob for blob in kept)

        arrive(old, [LEAVER], "again")
        arrive(old, ["due"])
        operate(old, "pause", "--reason", "moving")
        assert old.start().answers(26)[LEAVER, "again"]["reason"] == "suppressed"
        old.stop()
        report(old, ["Late"], "abandoned")  # no worker applies these three
        report(old, ["Late", LEAVER], "erased")
        text = exported(old, backup)
        assert not named(text)
        assert b"Late" not in text

    settings = paced | {"partitions": 5, "user_ids": "email"}
    with Service(tmp_path / "new", kafka, f"{prefix}new.", **settings) as new:
        assert "2 suppressed users" in operate(new, "model", "import", backup)
        assert read_switch(new.connection).reason == "moving"
        arrive(new, [LEAVER, "LATE", STAYER, "held"], "third")
        reasons = {user: answer["reason"] for (user, _), answer in new.start().answers(4).items()}
        assert reasons == {
            LEAVER.lower(): "suppressed",
            "late": "suppressed",
            STAYER.lower(): "planned",
            "held": "busy",
        }
        assert not new.records("sends")
        operate(new, "resume")
        assert [send.key() for send in new.await_records("sends", 1)] == [b"due"]
        next_send = ask(new, "user", "show", STAYER)["next_send"]  # the gap outlasts all of it
        assert parse_ts(next_send["ts"]) == pytest.approx(time.time() + 3600, abs=300)
