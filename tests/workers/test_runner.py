import threading

from sqlalchemy import column, false, true

from app.jobs import Job
from workers.runner import Runner


def always(_service):
    return True


def test_a_job_that_is_running_is_neither_due_nor_run_again(sqlite_service):
    runs, started, finish = [], threading.Event(), threading.Event()

    def slow(*_):
        runs.append(1)
        started.set()
        finish.wait(60)

    runner = Runner(
        sqlite_service, [Job("slow", always, slow), Job("quick", always, lambda *_: None)]
    )
    thread = threading.Thread(target=runner.run, args=["slow"])
    thread.start()
    started.wait(60)
    assert runner.due() == ["quick"]
    runner.run("slow")
    finish.set()
    thread.join()
    assert runs == [1]
    assert runner.due() == ["slow", "quick"]


def test_a_failing_job_is_logged_and_holds_up_no_other(sqlite_service, caplog):
    runner = Runner(
        sqlite_service, [Job("broken", lambda _: 1 / 0, print), Job("sound", always, print)]
    )
    assert runner.due() == ["sound"]
    assert [record.job for record in caplog.records] == ["broken"]


def test_a_task_of_another_version_or_after_the_stop_does_nothing(sqlite_service):
    runs = []
    runner = Runner(sqlite_service, [Job("known", always, lambda *_: runs.append(1))])
    runner.run("unknown")
    runner.stopping.set()
    runner.run("known")
    assert runs == []


def test_a_job_is_followed_at_once_by_those_that_it_made_work_for(sqlite_service):
    runs = []

    def job(name, is_due, *leads_to):
        return Job(name, is_due, lambda *_: runs.append(name), leads_to=leads_to)

    jobs = [
        job("first", always, "idle", "second"),
        job("idle", lambda _: False),
        job("second", lambda _: "first" in runs, "third"),
        job("third", always),
        job("other", always),
    ]
    Runner(sqlite_service, jobs).run("first")
    assert runs == ["first", "second", "third"]


def test_a_job_is_asked_only_if_its_condition_holds_or_cannot_be_told(service):
    def due(**conditions):
        jobs = [Job(name, always, print, only_if=each) for name, each in conditions.items()]
        return Runner(service, jobs).due()

    assert due(idle=false(), plain=None, busy=true()) == ["plain", "busy"]
    assert due(idle=false(), broken=column("missing")) == ["idle", "broken"]
