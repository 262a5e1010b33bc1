"""Finds due work and hands it to Celery. Every worker ticks, so no scheduler can be lost."""

import logging
import os
import socket
import time

from celery import Celery

from app.operations.heartbeat import BEAT_SECONDS, beat, sign_off
from app.service import Service
from workers.celery_app import task_name
from workers.runner import Runner, log_failure

log = logging.getLogger(__name__)

TICK_SECONDS = 0.5
_TASK_LIFE_SECONDS = 30


def tick_until_stopped(celery: Celery, runner: Runner) -> None:
    while not runner.stopping.is_set():
        try:
            for name in runner.due():
                celery.send_task(task_name(name), expires=_TASK_LIFE_SECONDS)
        except Exception as error:
            log.error("The broker cannot be reached: %s", error)
            time.sleep(1)
        runner.stopping.wait(TICK_SECONDS)


def beat_until_stopped(service: Service, runner: Runner) -> None:
    worker = f"{socket.gethostname()}:{os.getpid()}"
    record = beat
    while True:
        try:
            with service.db.write() as conn:
                record(conn, worker)
        except Exception as error:
            log_failure(error, "heartbeat")
        if record is sign_off:
            return
        if runner.stopping.wait(BEAT_SECONDS):
            record = sign_off
