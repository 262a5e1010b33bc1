from workers.celery_app import create_celery
from workers.tasks import JOBS


def test_each_job_has_a_task_of_its_own_name(sqlite_service):
    names, ran = [job.name for job in JOBS], []
    assert len(set(names)) == len(names)
    celery = create_celery(sqlite_service.config, names, ran.append)
    for name in names:
        celery.tasks[f"testroll.{name}"]()
    assert ran == names


def test_no_job_leads_back_to_itself():
    names = [job.name for job in JOBS]
    for place, job in enumerate(JOBS):
        assert set(job.leads_to) <= set(names[place + 1 :])
