"""A real Celery worker and a real beat in the test's own process."""

import threading
from contextlib import contextmanager

from celery.worker import state

from indexloom_workers.beat import beat_service
from indexloom_workers.settings import WorkerSettings
from indexloom_workers.steps.plans import QUEUES
from indexloom_workers.worker import ALONE, working


@contextmanager
def local_worker(resources, queues=QUEUES, **settings):
    """One at a time: Celery keeps a worker's state in its modules."""
    with working(resources, WorkerSettings(**settings)) as app:
        worker = app.WorkController(concurrency=4, queues=list(queues), **ALONE)
        thread = threading.Thread(target=worker.start, name="worker", daemon=True)
        thread.start()
        try:
            yield app
        finally:
            state.should_stop = 0
            thread.join(60)
            state.should_stop = None


@contextmanager
def local_beat(resources, **settings):
    service = beat_service(resources, WorkerSettings(**settings))
    thread = threading.Thread(target=service.start, name="beat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        service.stop()
        thread.join(60)
