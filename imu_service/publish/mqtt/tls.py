"""TLS towards a broker: whom we trust, who we are, and what a failed handshake means."""

from __future__ import annotations

import ssl
from contextlib import suppress
from typing import Any, NoReturn

from imu_drivers.errors import InputError
from imu_service.publish.mqtt.broker import Login

# The alerts with which a broker turns a client's certificate down, as OpenSSL's reasons end.
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "CERTIFICATE_EXPIRED", "CERTIFICATE_REVOKED", "DECRYPT_ERROR")


class AlertKeepingSocket(ssl.SSLSocket):
    """TLS 1.3 refuses a client after the handshake, at its first read, where paho swallows the error."""

    alert: ssl.SSLError | None = None

    def recv(self, *args: Any, **kwargs: Any) -> bytes:
        try:
            return super().recv(*args, **kwargs)
        except ssl.SSLError as error:
            if _alert_name(error):
                self.alert = error
            raise

    def send(self, *args: Any, **kwargs: Any) -> int:
        try:
            return super().send(*args, **kwargs)
        except (ConnectionError, ssl.SSLEOFError):
            with suppress(OSError):
                self.recv(1)  # the broker has closed already, and its reason is still to be read
            raise


def tls_context(login: Login) -> ssl.SSLContext:
    """It checks the broker's certificate and its name."""
    try:
        context = ssl.create_default_context(cafile=login.ca_file)
    except OSError as error:
        cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"can't use {login.ca_file} ({cause}): --mqtt-ca takes a PEM file") from None
    if login.ca_file:
        # From Python 3.13 on, the default asks for extensions that the recipe in mosquitto-tls(7) leaves out. The
        # user has named this authority; signatures, dates and the host name are still checked.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if login.cert_file:
        _load_own_certificate(context, login)
    context.sslsocket_class = AlertKeepingSocket
    return context


def explain_tls(error: OSError, login: Login) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the broker's certificate is not trusted ({error.verify_message}): check the host name and --mqtt-ca"
    alert = _alert_name(error)
    if alert == "CERTIFICATE_REQUIRED" and not login.cert_file:
        return "the broker needs a client certificate: give --mqtt-cert and --mqtt-key"
    if alert == "HANDSHAKE_FAILURE" and not login.cert_file:  # all that TLS 1.2 can say of a missing certificate
        return "the broker refused the handshake, most likely for want of a client certificate: give --mqtt-cert"
    if alert == "CERTIFICATE_REQUIRED" or alert.endswith(_CERTIFICATE_ALERTS):
        words = alert.lower().replace("_", " ")
        return f"the broker refused our client certificate ({words}): check who signed --mqtt-cert, and its dates"
    return "the broker broke off the handshake: check that this port speaks TLS"


def _alert_name(error: OSError) -> str:
    return (getattr(error, "reason", None) or "").partition("_ALERT_")[2]


def _load_own_certificate(context: ssl.SSLContext, login: Login) -> None:
    key_file = login.key_file or login.cert_file

    def refuse_passphrase() -> NoReturn:  # OpenSSL would ask at the terminal, and a service has none
        raise InputError(f"{key_file} has a passphrase: take it off with `openssl pkey -in {key_file} -out NEW.key`")

    try:
        context.load_cert_chain(str(login.cert_file), key_file, refuse_passphrase)
    except OSError as error:
        cause = "they are not a certificate and its key" if isinstance(error, ssl.SSLError) else error.strerror
        files = f"{login.cert_file} with the key in {key_file}"
        raise InputError(f"can't use {files} ({cause}): --mqtt-cert and --mqtt-key take PEM files") from None
