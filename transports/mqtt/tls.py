"""This module sets up TLS, and explains a refused certificate. Only a config that uses TLS imports it."""

import ssl
import time

from edgewatch.transports.mqtt.client import LinkError
from edgewatch.transports.mqtt.settings import MqttSettings

# These are the X509_V_ERR codes of OpenSSL.
_OUT_OF_DATE = (9, 10)
_WRONG_NAME = (62, 64)
_UNKNOWN_ISSUER = (2, 7, 19, 20, 21)
_SELF_SIGNED = 18


def context_for(settings: MqttSettings) -> ssl.SSLContext:
    """Build a context that always verifies the broker's certificate and name."""
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:  # With no password at all, OpenSSL would ask the terminal for one.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except ssl.SSLError as error:
        advice = "Each must be PEM, and the key unencrypted and the certificate's own"
        raise LinkError(f'cannot load "ca_file", "cert_file" or "key_file". {advice}') from error
    if settings.ca_file:
        # Python 3.13 demands extensions that a private CA made as in mosquitto-tls(7) lacks. Without the
        # flag, the chain, the dates and the name are verified as they are by earlier Pythons.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.alpn:
        context.set_alpn_protocols([settings.alpn])
    return context


def explain(error: Exception) -> str:
    """Say why a TLS connection failed, and what to check."""
    if not isinstance(error, ssl.SSLCertVerificationError):
        return f'{error}. Check "alpn"' if "application protocol" in str(error) else str(error)
    if error.verify_code in _OUT_OF_DATE:
        advice = f"Renew it, or set the clock, which says {time.strftime('%F')}"
    elif error.verify_code in _WRONG_NAME:
        advice = 'The host in "url" must be in its subjectAltName'
    elif error.verify_code in _UNKNOWN_ISSUER:
        advice = 'Set "ca_file" to the certificate of the authority that signed it'
    elif error.verify_code == _SELF_SIGNED:
        advice = 'Set "ca_file" to that certificate. If an authority signed it, their subjects must differ'
    else:
        advice = 'It or its authority\'s certificate is badly made: issue it again, or set "ca_file"'
    return f"the broker's certificate is refused: {error.verify_message.rstrip('.')}. {advice}"
