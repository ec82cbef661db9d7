"""Why a broker did not let us in, in words that name the remedy."""

from __future__ import annotations

import ssl

from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from imu_service.publish.mqtt.broker import Broker, Login
from imu_service.publish.mqtt.tls import explain_tls

NO_ANSWER = "the broker does not answer in MQTT: check the port, and whether it needs mqtts://"
NO_RETAIN = (
    "the broker allows no retained messages, so none are sent: hubs work as usual, but other clients that connect "
    "later can't tell that this edge has left (Mosquitto: retain_available true)"
)


def explain_error(error: OSError, broker: Broker) -> str:
    if broker.tls and isinstance(error, ssl.SSLError | ConnectionResetError):
        return explain_tls(error, broker.login)
    return f"can't reach the broker ({error.strerror or error}): check that it runs, and the address"


def explain_refusal(code: ReasonCode, login: Login) -> str:
    """A broker that checks passwords may answer a wrong one with either of the last two codes."""
    advice = "see the broker's log"
    if code == "Server unavailable":
        advice = "it may be starting, or full"
    elif code == "Client identifier not valid":
        advice = "let it accept client ids that start with imu"
    elif code in ("Bad user name or password", "Not authorized"):
        advice = "check the user name and the password" if login.user else "give --mqtt-user and --mqtt-password"
        if code == "Not authorized":
            advice += ", or else its access rules"
    return f"the broker refused us ({code}): {advice}"


def explain_hang_up(code: MQTTErrorCode, link: object, login: Login) -> str:
    """The connection ended before the broker had accepted or refused it."""
    if alert := getattr(link, "alert", None):
        return explain_tls(alert, login)
    if code == MQTTErrorCode.MQTT_ERR_PROTOCOL:
        return "the answer is not MQTT 3.1.1: check the port, and that the broker allows this version"
    return NO_ANSWER
