"""A process starts quickly because of what it does not import."""

import re

import pytest

from tests.support.waiting import wait_for

SLOW = {"alembic", "apprise", "authlib", "boto3", "dns", "openpyxl", "redis", "requests", "scipy"}


@pytest.fixture
def installed(deploy, monkeypatch):
    deployment = deploy(start=False)
    deployment.service.db.close()
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    return deployment


def packages_in(log):
    found = set(re.findall(r"^import time:.*\| +(\w+)", log, re.MULTILINE))
    assert "sqlalchemy" in found
    return found


@pytest.mark.parametrize("command", ["migrate", "token list"])
def test_a_command_imports_no_slow_library(installed, command):
    assert not packages_in(installed.run(*command.split()).stderr) & (SLOW | {"numpy"})


def test_the_worker_imports_no_slow_library(installed):
    installed.start_worker()
    wait_for(lambda: "The worker is ready" in installed.log)
    assert not packages_in(installed.log) & SLOW


def test_the_web_server_loads_what_pages_need_after_its_start_and_unasked(installed):
    installed.start_web()
    wait_for(lambda: "scipy.optimize" in installed.log)
    assert not packages_in(installed.log.partition("testroll is at")[0]) & SLOW
    assert packages_in(installed.log) & SLOW == {"scipy"}
