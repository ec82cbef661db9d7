"""The listener's self-signed certificate. A browser gives its sensors only to a page that came over HTTPS.

It is kept with its private key in one file of the data folder, so that a phone has to accept it only once. The keys in
the phones' addresses derive from that private key: they outlast a restart, and deleting the file ends them all.
"""

from __future__ import annotations

import base64
import hmac
import ipaddress
import os
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from imu_drivers.errors import InputError
from imu_service.live.data_folder import CERTIFICATE_NAME, make_private

LIFETIME = timedelta(days=365)  # Apple's systems refuse a much longer one
RENEWAL = timedelta(days=30)  # before its end
CLOCK_SLACK = timedelta(days=1)
KEY_BYTES = 15  # 120 bits, and 20 characters, which keeps the QR code coarse


class Certificate:
    def __init__(self, data: Path, host: str) -> None:
        """Makes a new one where there is none for this host. Raises InputError."""
        self.path = data / CERTIFICATE_NAME
        try:
            private_key, certificate = _load(self.path)
            self._private_key = private_key or ec.generate_private_key(ec.SECP256R1())
            if not certificate or not _serves(certificate, host):
                self._save(_signed(self._private_key, host))
            self.path.chmod(0o600)
        except OSError as error:
            raise InputError(
                f"can't keep the phone's certificate in {data} ({error.strerror}): change --data"
            ) from None

    def key_for(self, sensor: str) -> str:
        secret = self._private_key.private_numbers().private_value.to_bytes(66)
        return base64.urlsafe_b64encode(hmac.digest(secret, sensor.encode(), "sha256")[:KEY_BYTES]).decode()

    def _save(self, certificate: x509.Certificate) -> None:
        pem = serialization.Encoding.PEM
        private = self._private_key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        make_private(self.path.parent)
        descriptor, draft = tempfile.mkstemp(dir=self.path.parent, prefix=f".{CERTIFICATE_NAME}")  # for its owner only
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(private + certificate.public_bytes(pem))
            Path(draft).replace(self.path)
        finally:
            Path(draft).unlink(missing_ok=True)


def _load(path: Path) -> tuple[ec.EllipticCurvePrivateKey, x509.Certificate] | tuple[None, None]:
    """A damaged file counts as none: all that is lost is the phone's acceptance."""
    try:
        content = path.read_bytes()
        key, certificate = serialization.load_pem_private_key(content, None), x509.load_pem_x509_certificate(content)
    except (FileNotFoundError, ValueError, TypeError):
        return None, None
    if isinstance(key, ec.EllipticCurvePrivateKey) and key.public_key() == certificate.public_key():
        return key, certificate
    return None, None


def _serves(certificate: x509.Certificate, host: str) -> bool:
    names = [one.value for one in certificate.extensions if isinstance(one.value, x509.SubjectAlternativeName)]
    is_current = certificate.not_valid_before_utc < datetime.now(UTC) < certificate.not_valid_after_utc - RENEWAL
    return is_current and any(_subject_name(host) in name for name in names)


def _signed(key: ec.EllipticCurvePrivateKey, host: str) -> x509.Certificate:
    name, now = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "imu-service")]), datetime.now(UTC)
    return (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - CLOCK_SLACK)
        .not_valid_after(now + LIFETIME)
        .add_extension(x509.SubjectAlternativeName([_subject_name(host)]), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .sign(key, hashes.SHA256())
    )


def _subject_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
