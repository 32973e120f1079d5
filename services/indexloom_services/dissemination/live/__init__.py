"""The subscriber hub: frames from Redis in, streams of levels out."""

from indexloom_services.dissemination.live.hub import Hub

__all__ = ["Hub"]
