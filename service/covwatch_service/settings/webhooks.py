"""Settings for webhook delivery."""

import ipaddress

from pydantic import BaseModel, Field, field_validator

from covwatch_service.settings.guards import split_list


class WebhookSettings(BaseModel):
    """Where webhooks may go, how they are retried, and how many are kept."""

    webhook_allow_private: bool = Field(
        default=False,
        description="Let webhooks reach private and loopback addresses. "
        "A service that listens on loopback always may.",
    )
    webhook_allowed_networks: str = Field(
        default="",
        description="Private networks that webhooks may reach, such as 10.1.0.0/16, "
        "separated by commas.",
    )
    webhook_allowed_hosts: str = Field(
        default="",
        description="If set, the only hosts that webhooks may name, as name or name:port, "
        "separated by commas.",
    )
    webhook_timeout: float = Field(
        default=15, gt=0, le=300, description="Seconds that a receiver has to answer."
    )
    webhook_retry_delay: float = Field(
        default=1, gt=0, description="Seconds before the first retry; each later one doubles it."
    )
    webhook_max_retry_delay: float = Field(
        default=300,
        gt=0,
        le=86400,
        description="The longest wait between two attempts, in seconds.",
    )
    webhook_retry_period: float = Field(
        default=3 * 86400, gt=0, description="Seconds for which a delivery is retried."
    )
    max_webhooks: int = Field(default=10, ge=0, le=100, description="Webhooks per session.")
    max_service_webhooks: int = Field(
        default=100, ge=0, le=500, description="Webhooks that serve all sessions."
    )
    max_pending_deliveries: int = Field(
        default=1000,
        ge=1,
        le=10_000,
        description="One session's deliveries waiting for one webhook. "
        "A further one fails the oldest.",
    )

    @field_validator("webhook_allowed_networks")
    @classmethod
    def _check_networks(cls, value: str) -> str:
        for network in split_list(value):
            ipaddress.ip_network(network, strict=False)
        return value
