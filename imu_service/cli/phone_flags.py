"""The flags of a `phone` source, and its QR code in the terminal."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from functools import partial

from imu_drivers.errors import printable
from imu_drivers.option import whole_number
from imu_service.cli.flags import checked
from imu_service.cli.parser import Parser
from imu_service.live.settings import data_folder
from imu_service.live.sources.spec import PhoneSettings, SourceSpec


def add_phone_flags(parser: Parser) -> None:
    add = parser.section("a phone as the source")
    add("--phone-host", default=PhoneSettings.host, metavar="HOST", help="the address that the phone calls (all)")
    port_help = "the HTTPS port that the phone calls; 0 takes a free one (8443, if that is free)"
    add("--phone-port", type=checked(whole_number(0, 65535)), metavar="PORT", help=port_help)


def with_phone_flags(spec: SourceSpec, args: argparse.Namespace) -> SourceSpec:
    """Any other source comes back as it is."""
    if spec.kind != "phone":
        return spec
    data = data_folder(getattr(args, "data", None))
    announce = partial(_print_code, spec.label)
    return replace(spec, phone=PhoneSettings(data, args.phone_host, args.phone_port, announce))


def _print_code(label: str | None, name: str, url: str) -> None:
    from imu_service.live.sources.phone.qr_code import qr_text

    steps = (
        f"{printable(label or name)}: scan this with the phone, accept the certificate, and tap Start. Or open {url}"
    )
    print(f"{qr_text(url, sys.stderr)}{steps}", file=sys.stderr, flush=True)
