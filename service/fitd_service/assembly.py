"""Puts the service's calls together, on one database and one broker."""

from __future__ import annotations

from typing import NamedTuple

from fitd.jobs.catalogue import Catalogue
from fitd.jobs.counters import Counters
from fitd.jobs.database import Database
from fitd.jobs.endings import Endings
from fitd.jobs.feeds import Feeds
from fitd.jobs.queue import Queue
from fitd.jobs.settings import Settings
from fitd.jobs.store import Store
from fitd.jobs.tasks import Tasks
from fitd.jobs.uploads import Uploads
from fitd_service.admission import Admission
from fitd_service.backpressure import Backpressure
from fitd_service.batch_plans import BatchPlans
from fitd_service.batch_results import BatchResults
from fitd_service.batches import Batches
from fitd_service.handlers import FitService
from fitd_service.live import Live
from fitd_service.streams import Streams
from fitd_service.waking import Waking
from fitd_service.watching import Watchers


class Assembly(NamedTuple):
    database: Database
    service: FitService


def assemble(settings: Settings) -> Assembly:
    database = Database(settings.database, settings.database_seconds, settings.database_connections)
    queue = Queue(settings.broker)
    store, tasks, catalogue = Store(database), Tasks(database), Catalogue(database, settings)
    feeds, plans = Feeds(database, store.commits), BatchPlans(store, catalogue, settings.limits)
    backpressure, watchers = Backpressure(tasks, settings.max_queued), Watchers(settings.poll_seconds)
    queue.listen(watchers.notify, watchers.anyone)
    service = FitService(
        admission=Admission(store, Waking(queue), catalogue, backpressure, settings.limits),
        batches=Batches(store, Uploads(database), queue, catalogue, backpressure, settings.limits),
        live=Live(store, feeds, queue, catalogue, backpressure, settings),
        streams=Streams(store, feeds, plans, queue, catalogue, backpressure, settings),
        batch_results=BatchResults(store, plans),
        endings=Endings(database),
        store=store,
        tasks=tasks,
        counters=Counters(database),
        catalogue=catalogue,
        queue=queue,
        watchers=watchers,
    )
    return Assembly(database, service)
