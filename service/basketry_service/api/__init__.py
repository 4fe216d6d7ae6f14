"""The REST API."""

from basketry_service.api.app import create_app

__all__ = ["create_app"]
