"""The workers: Celery processes that claim, fit, checkpoint and finish, and the warden over them."""
