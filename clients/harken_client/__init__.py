"""Clients for a Harken server. Options, results and other errors are those of `harken`."""

from harken.api.streaming import Update
from harken_client.aio import AsyncClient
from harken_client.blocking import Client
from harken_client.connection import ServerError

__all__ = ["AsyncClient", "Client", "ServerError", "Update"]
